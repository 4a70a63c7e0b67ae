package codec

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/erasure"
)

// Encode computes count rows of every cohort from row first on, and writes them
// to dst in the order of their recovery indexes, starting at offset 0.
func (s *Set) Encode(ctx context.Context, dst io.WriterAt, blocks io.ReaderAt, first, count int, budget Budget) error {
	if count == 0 || s.linear == nil {
		return nil
	}
	indexes := make([]int, count)
	for i := range indexes {
		indexes[i] = first + i
	}
	engine := erasure.Engine{Workers: budget.Workers}
	var buf []byte
	scratch := 1
	if s.code != nil {
		scratch = s.code.Scratch(indexes)
	}
	for _, b := range s.bands(budget.Memory, 1, count+scratch) {
		clear(buf)
		rows := carve(&buf, indexes, b.width())
		var err error
		if s.code != nil {
			err = engine.AddRows(s.code, rows, s.inputs(ctx, blocks, b))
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
	}
	return nil
}
