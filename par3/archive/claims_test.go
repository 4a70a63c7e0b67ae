package archive

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A step for each block of each file would take an hour here.
func TestBlocksThatASetMerelyClaimsTakeNoTime(t *testing.T) {
	const files, blocks = 2000, 1 << 26
	tree := &inputset.Tree{Dialect: packetio.Standard, BlockSize: smallBlock, Blocks: blocks}
	for i := range files {
		tree.Entries = append(tree.Entries, inputset.Entry{
			Name:       fmt.Sprintf("%05d", i),
			Parent:     inputset.Top,
			Kind:       inputset.File,
			Size:       blocks * smallBlock,
			Attributes: body.NoAttributes,
			Hash:       [16]byte{1},
			Chunks:     []body.Chunk{{Length: blocks * smallBlock}},
		})
	}
	set := packetio.SetID{1}
	start := tree.Dialect.Append(nil, set, body.TypeStart, body.Start{BlockSize: smallBlock}.Encode(tree.Dialect))
	index, _ := tree.Index(set)
	s := &shelf{T: t, dir: t.TempDir(), store: t.TempDir()}
	must(t, os.WriteFile(s.set("set"), slices.Concat(start, index), 0o600))

	reports, err := (&Repairer{Base: s.dir, InPlace: true, Partial: true}).Repair(t.Context(), s.set("set"))
	if !errors.Is(err, ErrIncomplete) || reports[0].BlocksMissing != blocks {
		t.Errorf("got %v", err)
	}
}
