package codec

import (
	"bytes"
	"context"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"github.com/par3cast/par3cast/gf"
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/erasure"
)

// A linear is a matrix of any kind, coefficient by coefficient.
type linear struct {
	field *gf.Field
	name  string // the same for the same field and basis

	// terms yields the factor of a block in each of the rows that has one, by
	// that row's position. The rows are recovery indexes, in rising order.
	terms func(block int64, rows []erasure.Block, use func(position int, factor []byte))
}

// setLinear also sets the number of rows.
func (s *Set) setLinear(m body.Matrix, generator []byte) error {
	if m.Code == body.FFT {
		s.Rows = s.code.Rows()
		s.linear = linearFFT(s)
		return nil
	}
	field, err := gf.New(generator)
	if err != nil {
		return err
	}
	s.linear = &linear{field: field, name: string(generator)}
	switch m.Code {
	case body.Cauchy:
		s.Rows = s.code.Rows()
		s.linear.setCauchy(s.First + int64(body.FirstCauchyPoint(s.Dialect)))
		return nil
	case body.Sparse:
		s.Rows = int(m.Rows)
		return s.linear.setSparse(m, s.Blocks)
	default:
		s.Rows = 1
		return s.linear.setExplicit(m.Terms)
	}
}

// setCauchy puts the blocks at the points from first up, and the rows at those from
// the field's last element down.
func (l *linear) setCauchy(first int64) {
	last := bytes.Repeat([]byte{0xff}, l.field.Size())
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		for i, row := range rows {
			distance := l.element((first + block) ^ int64(row.Index))
			subtle.XORBytes(distance, distance, last)
			use(i, l.field.Inv(distance))
		}
	}
}

func (l *linear) element(n int64) []byte {
	element := make([]byte, max(l.field.Size(), 8))
	binary.LittleEndian.PutUint64(element, uint64(n))
	return element[:l.field.Size()]
}

// linearFFT puts a cohort's m rows at the points from 0, and its inputs at those from m.
func linearFFT(s *Set) *linear {
	l := &linear{field: gf.Cantor16(), name: "cantor16"}
	if s.code.SymbolSize() == 1 {
		l = &linear{field: gf.Cantor8(), name: "cantor8"}
	}
	cohorts := int64(s.Cohorts)
	m := int64(s.Rows)
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		for i, row := range rows {
			if int64(row.Index)%cohorts != block%cohorts {
				continue
			}
			if m == 1 || s.Inputs() == 1 {
				use(i, l.element(1))
				continue
			}
			x := m + block/cohorts
			y := int64(row.Index) / cohorts
			use(i, l.field.Mul(l.element(x/m), l.field.Inv(l.element(x^y))))
		}
	}
	return l
}

// setExplicit reads the terms of the one row: each a block's index, and its factor.
func (l *linear) setExplicit(terms []byte) error {
	const indexSize = 8
	size := indexSize + l.field.Size()
	if len(terms)%size != 0 {
		return errors.New("the explicit matrix does not hold whole terms")
	}
	factors := map[int64][]byte{}
	for term := range slices.Chunk(terms, size) {
		factors[int64(binary.LittleEndian.Uint64(term))] = term[indexSize:]
	}
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		if factor := factors[block]; factor != nil && len(rows) > 0 {
			use(0, factor)
		}
	}
	return nil
}

func isZero(element []byte) bool {
	return !slices.ContainsFunc(element, func(b byte) bool { return b != 0 })
}

// addTerms adds a band of the chosen blocks to rows, term by term.
func (s *Set) addTerms(ctx context.Context, rows []erasure.Block, blocks io.ReaderAt, b band, chosen func(int64) bool) error {
	input := make([]byte, b.each)
	for block := range s.Blocks {
		if !chosen(block) {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := ReadPadded(blocks, input, block*int64(s.BlockSize)+int64(b.from)); err != nil {
			return err
		}
		s.linear.terms(block, rows, func(position int, factor []byte) {
			s.linear.field.MulAdd(rows[position].Data, input, factor)
		})
	}
	return nil
}
