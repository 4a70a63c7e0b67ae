package codec

import (
	"cmp"
	"context"
	"io"
	"iter"

	"github.com/par3cast/par3cast/packetio"
)

// Heal computes the first so many rows of every cohort into the row store. No
// block may be missing.
func (d *Decoder) Heal(ctx context.Context, rows int, budget Budget) error {
	if _, err := d.Flush(); err != nil {
		return err
	}
	if err := d.Encode(ctx, d.rows, d.blocks, 0, rows, budget); err != nil {
		return err
	}
	for index := range d.index(0, rows) {
		d.state.Rows.Set(index)
	}
	d.recount()
	return nil
}

// RowsHeld is one more than the highest row that any cohort has.
func (d *Decoder) RowsHeld() (rows int) {
	for index := range d.state.Rows.EachSet() {
		rows = int(index/uint(d.Cohorts)) + 1
	}
	return rows
}

// A Selection is some of the blocks in a store.
type Selection struct {
	Store     io.ReaderAt
	BlockSize int
	Indexes   iter.Seq[uint] // rising
	Base      int64          // the index of the block at offset 0
}

// Range selects count blocks, which the store has from offset 0 on.
func (s *Set) Range(store io.ReaderAt, first, count int64) Selection {
	return Selection{store, s.BlockSize, func(yield func(uint) bool) {
		for i := range count {
			if !yield(uint(first + i)) {
				return
			}
		}
	}, first}
}

// HeldBlocks selects the blocks that are there. Call Flush or Solve first.
func (d *Decoder) HeldBlocks() Selection {
	return Selection{Store: d.blocks, BlockSize: d.BlockSize, Indexes: d.state.Blocks.EachSet()}
}

// WriteData writes a Data packet for every block that is there. Call Flush or Solve first.
func (d *Decoder) WriteData(ctx context.Context, w io.Writer) error {
	return d.HeldBlocks().Write(ctx, w, d.Data())
}

// WriteRecovery is like WriteData for the recovery blocks.
func (d *Decoder) WriteRecovery(ctx context.Context, w io.Writer) error {
	return Selection{Store: d.rows, BlockSize: d.BlockSize, Indexes: d.state.Rows.EachSet()}.Write(ctx, w, d.Recovery(d.state.Root))
}

// Write writes a packet for each block.
func (s Selection) Write(ctx context.Context, w io.Writer, wrap Wrapper) error {
	var packets packetio.Builder
	flush := func() error {
		_, err := w.Write(packets.Bytes())
		packets.Reset()
		return err
	}
	err := s.Each(ctx, func(index int64, block []byte) error {
		if wrap(&packets, index, block); packets.Len() >= longestRun {
			return flush()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

// Each calls use with each block, which is valid only during the call.
func (s Selection) Each(ctx context.Context, use func(index int64, block []byte) error) error {
	size := int64(s.BlockSize)
	var (
		run        []byte
		first, end int64
	)
	for i := range s.Indexes {
		index := int64(i)
		if run == nil {
			run = make([]byte, max(longestRun/size, 1)*size)
		}
		if index >= end {
			first, end = index, index+int64(len(run))/size
			if err := cmp.Or(ReadPadded(s.Store, run, (first-s.Base)*size), ctx.Err()); err != nil {
				return err
			}
		}
		if err := use(index, run[(index-first)*size:][:size]); err != nil {
			return err
		}
	}
	return nil
}
