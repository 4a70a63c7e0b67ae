package volume

import (
	"context"
	"io"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
)

// checksPerPacket keeps the cost of one damaged External Data packet small.
const checksPerPacket = 64

// A CheckWriter writes a set's External Data packets.
type CheckWriter struct {
	To  io.Writer
	Set *codec.Set

	run   body.External
	count uint64
}

// Add takes the entry of a block. Indexes must rise.
func (w *CheckWriter) Add(index int64, check []byte) error {
	if uint64(index) != w.run.First+w.count || w.count == checksPerPacket {
		if err := w.Flush(); err != nil {
			return err
		}
		w.run.First = uint64(index)
	}
	w.run.Checks = append(w.run.Checks, check...)
	w.count++
	return nil
}

// Flush writes the last packet.
func (w *CheckWriter) Flush() (err error) {
	if w.count > 0 {
		_, err = w.To.Write(w.Set.Dialect.New(w.Set.ID, body.TypeExternal, w.run.Encode()).Bytes())
	}
	w.run.Checks = w.run.Checks[:0]
	w.count = 0
	return err
}

// WriteChecks writes External Data packets for those of a set's blocks that hold no tail.
func WriteChecks(ctx context.Context, to io.Writer, tree *inputset.Tree, set *codec.Set, blocks codec.Selection) error {
	var full bitset.BitSet
	for _, e := range tree.Files() {
		for x := range tree.Extents(e) {
			if !x.InBlocks() || x.Tail != nil {
				continue
			}
			first, end := tree.BlocksOf(x)
			for i := first; i < end; i++ {
				full.Set(uint(i))
			}
		}
	}
	var check []byte
	w := CheckWriter{To: to, Set: set}
	err := blocks.Each(ctx, func(index int64, block []byte) error {
		index += set.First
		if !full.Test(uint(index)) {
			return nil
		}
		check = body.AppendCheck(check[:0], set.Dialect, block)
		return w.Add(index, check)
	})
	if err != nil {
		return err
	}
	return w.Flush()
}
