package codec

import (
	"context"
	"io"
	"iter"

	"github.com/par3cast/par3cast/packetio"
)

// A Selection is some of the blocks in a store.
type Selection struct {
	Store     io.ReaderAt
	BlockSize int
	Indexes   iter.Seq[uint] // rising
	Base      int64          // the index of the block at offset 0
}

// Range selects count blocks, which the store has from offset 0 on.
func (s *Set) Range(store io.ReaderAt, first, count int64) Selection {
	indexes := func(yield func(uint) bool) {
		for i := range count {
			if !yield(uint(first + i)) {
				return
			}
		}
	}
	return Selection{Store: store, BlockSize: s.BlockSize, Indexes: indexes, Base: first}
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
	rows, wrap := d.HeldRows()
	return rows.Write(ctx, w, wrap)
}

// HeldRows is like HeldBlocks for the recovery blocks, and says how to wrap them.
func (d *Decoder) HeldRows() (Selection, Wrapper) {
	return Selection{Store: d.rows, BlockSize: d.BlockSize, Indexes: d.state.Rows.EachSet()}, d.Recovery(d.state.Root)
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
		wrap(&packets, index, block)
		if packets.Len() >= longestWrite {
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
		buf        []byte
		first, end int64 // the blocks in buf
	)
	for i := range s.Indexes {
		index := int64(i)
		if buf == nil {
			buf = make([]byte, max(longestWrite/size, 1)*size)
		}
		if index >= end {
			if err := ctx.Err(); err != nil {
				return err
			}
			first = index
			end = index + int64(len(buf))/size
			if err := ReadPadded(s.Store, buf, (first-s.Base)*size); err != nil {
				return err
			}
		}
		if err := use(index, buf[(index-first)*size:][:size]); err != nil {
			return err
		}
	}
	return nil
}
