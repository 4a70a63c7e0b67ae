package codec

import (
	"context"
	"io"
)

// Encode computes count rows of every cohort from row first on, and writes them
// to dst in the order of their recovery indexes, starting at offset 0. It reads
// and writes from several goroutines.
func (s *Set) Encode(ctx context.Context, dst io.WriterAt, blocks io.ReaderAt, first, count int, budget Budget) error {
	if count == 0 || s.linear == nil {
		return nil
	}
	indexes := make([]int, count)
	for i := range indexes {
		indexes[i] = first + i
	}
	scratch := 1
	if s.code != nil {
		scratch = s.code.Scratch(indexes)
	}
	return s.eachBand(budget, count+scratch, func(w *worker, b band) (err error) {
		clear(w.rowBuf)
		rows := carve(&w.rowBuf, indexes, b.width())
		if s.code != nil {
			err = w.engine.AddRows(s.code, rows, s.inputs(ctx, blocks, b))
		} else {
			err = s.addTerms(ctx, rows, blocks, b, func(int64) bool { return true })
		}
		if err != nil {
			return err
		}
		for i, row := range rows {
			if _, err := dst.WriteAt(row.Data, s.offset(b, i)); err != nil {
				return err
			}
		}
		return nil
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
