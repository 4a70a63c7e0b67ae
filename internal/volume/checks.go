package volume

import (
	"context"
	"errors"
	"io"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
)

// checksPerPacket keeps the cost of one damaged External Data packet small.
const checksPerPacket = 2048

// A CheckWriter writes a set's External Data packets.
type CheckWriter struct {
	To  io.Writer
	Set *codec.Set

	run   body.External
	count uint64
}

// Add takes the entry of a block. Indexes must rise.
func (w *CheckWriter) Add(index int64, check []byte) (err error) {
	if uint64(index) != w.run.First+w.count || w.count == checksPerPacket {
		err, w.run.First = w.Flush(), uint64(index)
	}
	w.run.Checks, w.count = append(w.run.Checks, check...), w.count+1
	return err
}

// Flush writes the last packet.
func (w *CheckWriter) Flush() (err error) {
	if w.count > 0 {
		_, err = w.To.Write(w.Set.Dialect.New(w.Set.ID, body.TypeExternal, w.run.Encode()).Bytes())
	}
	w.run.Checks, w.count = w.run.Checks[:0], 0
	return err
}

// WriteChecks writes External Data packets for those of a set's blocks that hold no tail.
func WriteChecks(ctx context.Context, to io.Writer, tree *inputset.Tree, set *codec.Set, blocks codec.Selection) error {
	var full bitset.BitSet
	for _, e := range tree.Files() {
		for x := range tree.Extents(e) {
			for i, end := tree.BlocksOf(x); x.InBlocks() && x.Tail == nil && i < end; i++ {
				full.Set(uint(i))
			}
		}
	}
	var check []byte
	w := CheckWriter{To: to, Set: set}
	err := blocks.Each(ctx, func(index int64, block []byte) error {
		if index += set.First; !full.Test(uint(index)) {
			return nil
		}
		check = body.AppendCheck(check[:0], set.Dialect, block)
		return w.Add(index, check)
	})
	return errors.Join(err, w.Flush())
}
