package codec

import (
	"context"
	"io"

	"github.com/bits-and-blooms/bitset"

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

// EachBlock calls use with every block that is there, in order.
func (d *Decoder) EachBlock(ctx context.Context, use func(index int64, block []byte) error) error {
	return d.each(ctx, &d.state.Blocks, d.blocks, use)
}

// WriteData writes a Data packet for every block that is there.
func (d *Decoder) WriteData(ctx context.Context, w io.Writer) error {
	return d.write(ctx, w, &d.state.Blocks, d.blocks, d.Data())
}

// WriteRecovery writes a Recovery packet for every recovery block that is there.
func (d *Decoder) WriteRecovery(ctx context.Context, w io.Writer) error {
	return d.write(ctx, w, &d.state.Rows, d.rows, d.Recovery(d.state.Root))
}

func (d *Decoder) write(ctx context.Context, w io.Writer, held *bitset.BitSet, store io.ReaderAt, wrap Wrapper) error {
	var packets packetio.Builder
	flush := func() error {
		_, err := w.Write(packets.Bytes())
		packets.Reset()
		return err
	}
	err := d.each(ctx, held, store, func(index int64, block []byte) error {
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

func (d *Decoder) each(ctx context.Context, held *bitset.BitSet, store io.ReaderAt, use func(int64, []byte) error) error {
	if _, err := d.Flush(); err != nil {
		return err
	}
	size := int64(d.BlockSize)
	run := make([]byte, max(longestRun/size, 1)*size)
	var first, end int64
	for i := range held.EachSet() {
		index := int64(i)
		if index >= end {
			first, end = index, index+int64(len(run))/size
			if err := ReadPadded(store, run, first*size); err != nil {
				return err
			}
			if err := ctx.Err(); err != nil {
				return err
			}
		}
		if err := use(index, run[(index-first)*size:][:size]); err != nil {
			return err
		}
	}
	return nil
}
