package codec

import (
	"bytes"
	"cmp"
	"context"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"sync"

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

func (s *Set) setLinear(m body.Matrix, generator []byte) (err error) {
	l := &linear{name: string(generator)}
	if s.linear = l; m.Code == body.FFT {
		s.Rows = s.code.Rows()
		l.setFFT(s)
		return nil
	}
	if l.field, err = gf.New(generator); err != nil {
		return err
	}
	switch m.Code {
	case body.Cauchy:
		s.Rows = s.code.Rows()
		first, all := s.First+int64(body.FirstCauchyPoint(s.Dialect)), bytes.Repeat([]byte{0xff}, l.field.Size())
		l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
			for i, row := range rows {
				distance := l.element((first + block) ^ int64(row.Index))
				subtle.XORBytes(distance, distance, all)
				use(i, l.field.Inv(distance))
			}
		}
		return nil
	case body.Sparse:
		s.Rows = int(m.Rows)
		return l.setSparse(m, s.Blocks)
	}
	s.Rows = 1
	return l.setExplicit(m.Terms)
}

func (l *linear) element(n int64) []byte {
	element := make([]byte, max(l.field.Size(), 8))
	binary.LittleEndian.PutUint64(element, uint64(n))
	return element[:l.field.Size()]
}

func (l *linear) setFFT(s *Set) {
	if l.field, l.name = gf.Cantor16(), "cantor16"; s.code.SymbolSize() == 1 {
		l.field, l.name = gf.Cantor8(), "cantor8"
	}
	cohorts, m := int64(s.Cohorts), int64(s.Rows)
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		for i, row := range rows {
			switch x, y := m+block/cohorts, int64(row.Index)/cohorts; {
			case int64(row.Index)%cohorts != block%cohorts:
			case m == 1 || s.Inputs() == 1:
				use(i, l.element(1))
			default:
				use(i, l.field.Mul(l.element(x/m), l.field.Inv(l.element(x^y))))
			}
		}
	}
}

func (l *linear) setExplicit(terms []byte) error {
	size := 8 + l.field.Size()
	if len(terms)%size != 0 {
		return errors.New("the explicit matrix does not hold whole terms")
	}
	factors := map[int64][]byte{}
	for term := range slices.Chunk(terms, size) {
		factors[int64(binary.LittleEndian.Uint64(term))] = term[8:]
	}
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		if factor := factors[block]; factor != nil && len(rows) > 0 {
			use(0, factor)
		}
	}
	return nil
}

// maxSparseBytes bounds the factors that a sparse matrix may have.
const maxSparseBytes = 1 << 28

func (l *linear) setSparse(m body.Matrix, blocks int64) error {
	size := l.field.Size()
	if m.Rows > 1<<24 || m.PerBlock*uint64(blocks) > uint64(maxSparseBytes/(4+size)) {
		return fmt.Errorf("a sparse matrix of %d rows, with %d for each of %d blocks, is too large", m.Rows, m.PerBlock, blocks)
	}
	perBlock := int(m.PerBlock)
	drawn := sync.OnceValues(func() ([]uint32, []byte) { return drawSparse(m, blocks, size) })
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		places, factors := drawn()
		for i := int(block) * perBlock; i < int(block+1)*perBlock; i++ {
			if at, ok := slices.BinarySearchFunc(rows, int(places[i]), func(b erasure.Block, row int) int { return b.Index - row }); ok {
				use(at, factors[i*size:][:size])
			}
		}
	}
	return nil
}

// drawSparse returns the row and the value of each block's factors.
func drawSparse(m body.Matrix, blocks int64, size int) (places []uint32, factors []byte) {
	random := pcg{low: m.Seed}
	holder := map[uint32]int{} // the factor that a row has
	for range blocks {
		first := len(places)
		clear(holder)
		for row := uint32(m.Rows - m.PerBlock); row < uint32(m.Rows); row++ {
			holder[row], places, factors = len(places), append(places, row), append(factors, random.nonZero(size)...)
		}
		for i := first; i < len(places); i++ { // factor i has not moved before its turn
			from := places[i]
			to := uint32(random.next() % uint64(from+1))
			if other, taken := holder[to]; taken {
				places[other], holder[from] = from, other
			} else {
				delete(holder, from)
			}
			places[i], holder[to] = to, i
		}
	}
	return places, factors
}

// pcg is PCG-XSL-RR with 128 bits of state. That of package rand has another output function.
type pcg struct{ high, low uint64 }

func (p *pcg) next() uint64 {
	const mulHigh, mulLow, addHigh, addLow = 0x2360ed051fc65da4, 0x4385df649fccf645, 0x5851f42d4c957f2d, 0x14057b7ef767814f
	high, low := bits.Mul64(p.low, mulLow)
	high += p.high*mulLow + p.low*mulHigh
	low, carry := bits.Add64(low, addLow, 0)
	p.high, p.low = high+addHigh+carry, low
	return bits.RotateLeft64(p.high^p.low, -int(p.high>>58))
}

func (p *pcg) nonZero(size int) (element []byte) {
	for isZero(element) {
		for element = element[:0]; len(element) < size; {
			element = binary.LittleEndian.AppendUint64(element, p.next())
		}
		element = element[:size]
	}
	return element
}

func isZero(element []byte) bool {
	return !slices.ContainsFunc(element, func(b byte) bool { return b != 0 })
}

// addTerms adds a band of the chosen blocks to rows, term by term.
func (s *Set) addTerms(ctx context.Context, rows []erasure.Block, blocks io.ReaderAt, b band, chosen func(block int64) bool) error {
	input := make([]byte, b.each)
	for block := range s.Blocks {
		if !chosen(block) {
			continue
		}
		if err := cmp.Or(ReadPadded(blocks, input, block*int64(s.BlockSize)+int64(b.from)), ctx.Err()); err != nil {
			return err
		}
		s.linear.terms(block, rows, func(position int, factor []byte) { s.linear.field.MulAdd(rows[position].Data, input, factor) })
	}
	return nil
}
