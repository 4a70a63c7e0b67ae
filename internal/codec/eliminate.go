package codec

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/parallel"
)

// maxUnknowns bounds elimination, whose work grows with the cube.
const maxUnknowns = 8192

// solveSparse has the deficit say what is really lacking, since rows of a sparse
// matrix may repeat what others say.
func (d *Decoder) solveSparse(ctx context.Context, budget Budget) (int64, error) {
	before := d.missing
	lacking, err := d.eliminate(ctx, []*Decoder{d}, budget)
	if err == nil && d.missing > 0 {
		d.adjust(0, max(lacking, 1)-d.deficits[0])
	}
	return before - d.missing, err
}

// eliminate solves those of d's missing blocks that the rows of some layers
// determine together, and returns how many more rows all would take. The layers
// have one field, and know the same blocks as d.
func (d *Decoder) eliminate(ctx context.Context, layers []*Decoder, budget Budget) (lacking int, err error) {
	var unknowns []int64
	for block := range d.Blocks {
		if !d.Has(block) && slices.ContainsFunc(layers, func(l *Decoder) bool { return l.covers(d.First + block) }) {
			unknowns = append(unknowns, block)
		}
	}
	rows, count := make([][]erasure.Block, len(layers)), 0
	for i, l := range layers {
		for index := range l.state.Rows.EachSet() {
			if l.Code == Sparse || len(rows[i]) < len(unknowns) {
				rows[i], count = append(rows[i], erasure.Block{Index: int(index)}), count+1
			}
		}
	}
	if len(unknowns) == 0 || count == 0 || len(unknowns) > maxUnknowns && len(unknowns) > count {
		return len(unknowns) - count, nil
	} else if len(unknowns) > maxUnknowns || count > 4*maxUnknowns {
		return 0, fmt.Errorf("%d lost blocks and %d recovery blocks are too many for this kind of matrix; the limit is %d lost", len(unknowns), count, maxUnknowns)
	}

	// Each equation is its factors, then which of the rows it is the sum of.
	field := layers[0].linear.field
	size, equations := field.Size(), [][]byte(nil)
	for i, l := range layers {
		first := len(equations)
		for range rows[i] {
			equation := make([]byte, (len(unknowns)+count)*size)
			equation[(len(unknowns)+len(equations))*size] = 1
			equations = append(equations, equation)
		}
		for column, block := range unknowns {
			if l.covers(d.First + block) {
				l.linear.terms(d.First+block-l.First, rows[i], func(row int, factor []byte) { copy(equations[first+row][column*size:], factor) })
			}
		}
	}
	solutions, rank, err := reduce(ctx, field, equations, len(unknowns), budget)
	if err == nil && len(solutions) > 0 {
		err = d.apply(ctx, layers, rows, unknowns, solutions, budget)
	}
	return len(unknowns) - rank, err
}

func (s *Set) covers(block int64) bool { return s.First <= block && block < s.First+s.Blocks }

// A solution gives an unknown as a sum of the rows.
type solution struct {
	unknown int
	factors []byte
}

// reduce is Gauss-Jordan elimination.
func reduce(ctx context.Context, field *gf.Field, equations [][]byte, unknowns int, budget Budget) (solutions []solution, rank int, err error) {
	size := field.Size()
	var pivots []int
	for column := 0; column < unknowns && ctx.Err() == nil; column++ {
		from := column * size
		at := slices.IndexFunc(equations[rank:], func(e []byte) bool { return !isZero(e[from:][:size]) })
		if at < 0 {
			continue
		}
		pivot := make([]byte, len(equations[0]))
		field.MulAdd(pivot, equations[rank+at], field.Inv(equations[rank+at][from:]))
		equations[rank+at] = equations[rank]
		equations[rank] = pivot
		parallel.Do(parallel.Workers(budget.Workers), len(equations), func(_, i int) {
			if factor := equations[i][from:][:size]; i != rank && !isZero(factor) {
				field.MulAdd(equations[i][from:], pivot[from:], slices.Clone(factor))
			}
		})
		pivots, rank = append(pivots, column), rank+1
	}
	for i, column := range pivots {
		if isZero(equations[i][(column+1)*size : unknowns*size]) {
			solutions = append(solutions, solution{column, equations[i][unknowns*size:]})
		}
	}
	return solutions, rank, ctx.Err()
}

// apply works the solutions out, on as many columns of the blocks at a time as fit.
func (d *Decoder) apply(ctx context.Context, layers []*Decoder, rows [][]erasure.Block, unknowns []int64, solutions []solution, budget Budget) error {
	field := layers[0].linear.field
	size := field.Size()
	width := int(min(max(budget.Memory/int64(len(solutions[0].factors)), 1)*int64(size), int64(d.BlockSize)))
	for from := 0; from < d.BlockSize; from += width {
		b := band{from: from, each: min(width, d.BlockSize-from)}
		for i, l := range layers {
			for j := range rows[i] {
				rows[i][j].Data = slices.Grow(rows[i][j].Data[:0], b.each)[:b.each]
				if err := ReadPadded(l.rows, rows[i][j].Data, int64(rows[i][j].Index)*int64(d.BlockSize)+int64(from)); err != nil {
					return err
				}
			}
			if err := l.addTerms(ctx, rows[i], l.blocks, b, l.Has); err != nil {
				return err
			}
		}
		syndromes := slices.Concat(rows...)
		err := parallel.Try(parallel.Workers(budget.Workers), len(solutions), func(_, i int) error {
			block := make([]byte, b.each)
			for j, syndrome := range syndromes {
				if factor := solutions[i].factors[j*size:][:size]; !isZero(factor) {
					field.MulAdd(block, syndrome.Data, factor)
				}
			}
			_, err := d.blocks.WriteAt(block, unknowns[solutions[i].unknown]*int64(d.BlockSize)+int64(from))
			return cmp.Or(err, ctx.Err())
		})
		if err != nil {
			return err
		}
	}
	for _, s := range solutions {
		d.Mark(unknowns[s.unknown])
	}
	return nil
}
