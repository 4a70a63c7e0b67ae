package codec

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/erasure"
)

// Encode computes count rows of every cohort from row first on, and writes them
// to dst in the order of their recovery indexes, starting at offset 0. It reads
// and writes from several goroutines.
func (s *Set) Encode(ctx context.Context, dst io.WriterAt, blocks io.ReaderAt, first, count int, budget Budget) error {
	return s.EncodeWith(ctx, nil, dst, blocks, RowRange(first, count), budget)
}

// RowRange lists consecutive rows.
func RowRange(first, count int) []int {
	rows := make([]int, count)
	for i := range rows {
		rows[i] = first + i
	}
	return rows
}

// EncodeWith is like Encode for a list of rows, and reads only what the sums lack. It uses
// them up. They may be nil, or turn out to be for another matrix.
func (s *Set) EncodeWith(ctx context.Context, sums *Sums, dst io.WriterAt, blocks io.ReaderAt, rows []int, budget Budget) error {
	if len(rows) == 0 || s.linear == nil {
		return nil
	}
	encodeBand := func(w *worker, b band, add rowAdder) error {
		clear(w.rowBuf)
		made := carve(&w.rowBuf, rows, b.width())
		if err := add(made); err != nil {
			return err
		}
		for i, row := range made {
			if _, err := dst.WriteAt(row.Data, s.offset(b, i)); err != nil {
				return err
			}
		}
		return nil
	}

	var done int
	if sums.serves(s, rows) {
		if err := sums.finish(ctx, blocks, encodeBand); err != nil {
			return err
		}
		done = sums.covered
	}
	sums.free()
	scratch := 1
	if s.code != nil {
		scratch = s.code.Scratch(rows)
	}
	return s.eachBand(budget, len(rows)+scratch, done, func(w *worker, b band) error {
		return encodeBand(w, b, func(made []erasure.Block) error {
			if s.code == nil {
				return s.addTerms(ctx, made, blocks, b, func(int64) bool { return true })
			}
			return w.engine.AddRows(s.code, made, s.inputs(ctx, blocks, b))
		})
	})
}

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
