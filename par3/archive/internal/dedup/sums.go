package dedup

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
)

// startSums returns those for the matrix that the files will have if little in them repeats.
// With a parent, much is meant to. Whatever is wrong with the options is found later.
func startSums(tree *inputset.Tree, o Options) *codec.Sums {
	shape, err := codec.ChooseShape(o.Dialect, o.Code, blocksWithoutRepeats(tree))
	if err != nil || o.Parent != nil || shape.Blocks*int64(o.BlockSize) < codec.LeastSummed {
		return nil
	}
	set, err := codec.NewSet(o.Dialect, fingerprint.Sum{}, o.BlockSize, shape, nil)
	if err != nil {
		return nil
	}
	rows := codec.RowRange(0, min(set.RowsFor(o.Redundancy), set.Rows))
	return set.PlanSums(rows, o.Memory).Start(0, 0)
}

func blocksWithoutRepeats(tree *inputset.Tree) (blocks int64) {
	size := int64(tree.BlockSize)
	room := tailRoom{blockSize: uint64(size)}
	newBlock := func() int64 {
		blocks++
		return blocks - 1
	}
	for _, e := range tree.Files() {
		blocks += e.Size / size
		if tail := uint64(e.Size % size); tail > 0 && !body.IsInline(tree.Dialect, tail) {
			room.take(tail, newBlock)
		}
	}
	return blocks
}
