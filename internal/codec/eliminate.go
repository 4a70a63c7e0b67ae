package codec

import (
	"context"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/parallel"
)

const (
	// maxUnknowns bounds elimination, whose work grows with the cube.
	maxUnknowns = 8192
	// maxEquations bounds its memory, which grows with the square of the rows.
	maxEquations = 4 * maxUnknowns
)

// solveSparse solves by elimination. Rows of a sparse matrix may repeat what others
// say, so afterwards it corrects the deficit to what is really lacking.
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
	s := newSystem(d, layers)
	unknowns := len(s.unknowns)
	switch {
	case unknowns == 0 || s.rowCount == 0 || unknowns > maxUnknowns && unknowns > s.rowCount:
		return unknowns - s.rowCount, nil
	case unknowns > maxUnknowns || s.rowCount > maxEquations:
		return 0, fmt.Errorf("%d lost blocks and %d recovery blocks are too many for this kind of matrix; the limit is %d lost",
			unknowns, s.rowCount, maxUnknowns)
	}
	solutions, rank, err := reduce(ctx, s.field, s.equations(), unknowns, budget)
	if err != nil {
		return 0, err
	}
	if err := s.apply(ctx, solutions, budget); err != nil {
		return 0, err
	}
	for _, solved := range solutions {
		d.Mark(s.unknowns[solved.unknown])
	}
	return unknowns - rank, nil
}

// A system is the linear equations that the rows of some layers give for missing blocks.
type system struct {
	target   *Decoder
	layers   []*Decoder
	field    *gf.Field
	unknowns []int64           // the target's missing blocks that a layer covers
	rows     [][]erasure.Block // of each layer
	rowCount int               // of all layers
}

func newSystem(target *Decoder, layers []*Decoder) *system {
	s := &system{target: target, layers: layers, field: layers[0].linear.field, rows: make([][]erasure.Block, len(layers))}
	for block := range target.Blocks {
		covers := func(layer *Decoder) bool { return layer.covers(target.First + block) }
		if !target.Has(block) && slices.ContainsFunc(layers, covers) {
			s.unknowns = append(s.unknowns, block)
		}
	}
	for i, layer := range layers {
		for index := range layer.state.Rows.EachSet() {
			if layer.Code == Sparse || len(s.rows[i]) < len(s.unknowns) {
				s.rows[i] = append(s.rows[i], erasure.Block{Index: int(index)})
				s.rowCount++
			}
		}
	}
	return s
}

func (s *Set) covers(block int64) bool { return s.First <= block && block < s.First+s.Blocks }

// equations returns one for each row: a factor for each unknown, and then a factor for
// each row, which keeps track of the rows that the equation is the sum of.
func (s *system) equations() [][]byte {
	size := s.field.Size()
	var equations [][]byte
	for i, layer := range s.layers {
		first := len(equations)
		for range s.rows[i] {
			equation := make([]byte, (len(s.unknowns)+s.rowCount)*size)
			equation[(len(s.unknowns)+len(equations))*size] = 1
			equations = append(equations, equation)
		}
		for column, unknown := range s.unknowns {
			block := s.target.First + unknown
			if !layer.covers(block) {
				continue
			}
			layer.linear.terms(block-layer.First, s.rows[i], func(row int, factor []byte) {
				copy(equations[first+row][column*size:], factor)
			})
		}
	}
	return equations
}

// A solution gives an unknown as a sum of the rows.
type solution struct {
	unknown int
	factors []byte
}

// reduce is Gauss-Jordan elimination. It also returns the rank.
func reduce(ctx context.Context, field *gf.Field, equations [][]byte, unknowns int, budget Budget) ([]solution, int, error) {
	size := field.Size()
	var pivots []int
	for column := range unknowns {
		if err := ctx.Err(); err != nil {
			return nil, 0, err
		}
		rank := len(pivots)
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
		pivots = append(pivots, column)
	}
	var solutions []solution
	for i, column := range pivots {
		if isZero(equations[i][(column+1)*size : unknowns*size]) {
			solutions = append(solutions, solution{unknown: column, factors: equations[i][unknowns*size:]})
		}
	}
	return solutions, len(pivots), ctx.Err()
}

// apply writes the solved blocks, working on as many of their bytes at a time as fit the budget.
func (s *system) apply(ctx context.Context, solutions []solution, budget Budget) error {
	if len(solutions) == 0 {
		return nil
	}
	size := s.field.Size()
	blockSize := s.target.BlockSize
	symbols := max(budget.Memory/int64(s.rowCount*size), 1)
	width := int(min(symbols*int64(size), int64(blockSize)))
	for from := 0; from < blockSize; from += width {
		b := band{from: from, each: min(width, blockSize-from)}
		syndromes, err := s.syndromes(ctx, b)
		if err != nil {
			return err
		}
		err = parallel.Try(parallel.Workers(budget.Workers), len(solutions), func(_, i int) error {
			block := make([]byte, b.each)
			for j, syndrome := range syndromes {
				if factor := solutions[i].factors[j*size:][:size]; !isZero(factor) {
					s.field.MulAdd(block, syndrome.Data, factor)
				}
			}
			offset := s.unknowns[solutions[i].unknown]*int64(blockSize) + int64(from)
			if _, err := s.target.blocks.WriteAt(block, offset); err != nil {
				return err
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// syndromes reads a band of every row, and takes the known blocks out of it.
func (s *system) syndromes(ctx context.Context, b band) ([]erasure.Block, error) {
	for i, layer := range s.layers {
		for j := range s.rows[i] {
			row := &s.rows[i][j]
			row.Data = slices.Grow(row.Data[:0], b.each)[:b.each]
			if err := ReadPadded(layer.rows, row.Data, int64(row.Index)*int64(layer.BlockSize)+int64(b.from)); err != nil {
				return nil, err
			}
		}
		if err := layer.addTerms(ctx, s.rows[i], layer.blocks, b, layer.Has); err != nil {
			return nil, err
		}
	}
	return slices.Concat(s.rows...), nil
}
