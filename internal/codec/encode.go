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
	return s.eachBand(budget, count+scratch, func(c *crew, b band) (err error) {
		clear(c.rowBuf)
		rows := carve(&c.rowBuf, indexes, b.width())
		if s.code != nil {
			err = c.engine.AddRows(s.code, rows, s.inputs(ctx, blocks, b))
		} else {
			err = s.addTerms(ctx, rows, blocks, b, func(int64) bool { return true })
		}
		for i := 0; i < len(rows) && err == nil; i++ {
			_, err = dst.WriteAt(rows[i].Data, s.offset(b, i))
		}
		return err
	})
}
