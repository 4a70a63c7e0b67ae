package codec

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/erasure"
)

// Limits on the memory that a sparse matrix can claim.
const (
	maxSparseRows  = 1 << 24
	maxSparseBytes = 1 << 28 // of its factors, each with its row
	rowNumberSize  = 4
)

func (l *linear) setSparse(m body.Matrix, blocks int64) error {
	size := l.field.Size()
	if m.Rows > maxSparseRows || m.PerBlock*uint64(blocks) > uint64(maxSparseBytes/(rowNumberSize+size)) {
		return fmt.Errorf("a sparse matrix of %d rows, with %d for each of %d blocks, is too large", m.Rows, m.PerBlock, blocks)
	}
	perBlock := int(m.PerBlock)
	drawn := sync.OnceValues(func() ([]uint32, []byte) { return drawSparse(m, blocks, size) })
	byIndex := func(b erasure.Block, row int) int { return b.Index - row }
	l.terms = func(block int64, rows []erasure.Block, use func(int, []byte)) {
		places, factors := drawn()
		for i := int(block) * perBlock; i < int(block+1)*perBlock; i++ {
			if at, ok := slices.BinarySearchFunc(rows, int(places[i]), byIndex); ok {
				use(at, factors[i*size:][:size])
			}
		}
	}
	return nil
}

// drawSparse returns the row and the value of each block's factors. They start in
// the last rows, and each is then swapped with a random row at or before its own.
func drawSparse(m body.Matrix, blocks int64, size int) (places []uint32, factors []byte) {
	random := pcg{low: m.Seed}
	factorIn := map[uint32]int{} // by row
	for range blocks {
		first := len(places)
		clear(factorIn)
		for row := uint32(m.Rows - m.PerBlock); row < uint32(m.Rows); row++ {
			factorIn[row] = len(places)
			places = append(places, row)
			factors = append(factors, random.nonZero(size)...)
		}
		for i := first; i < len(places); i++ { // factor i has not moved before its turn
			from := places[i]
			to := uint32(random.next() % uint64(from+1))
			if other, taken := factorIn[to]; taken {
				places[other] = from
				factorIn[from] = other
			} else {
				delete(factorIn, from)
			}
			places[i] = to
			factorIn[to] = i
		}
	}
	return places, factors
}

// pcg is PCG-XSL-RR with 128 bits of state. That of package rand has another output function.
type pcg struct{ high, low uint64 }

func (p *pcg) next() uint64 {
	const (
		mulHigh, mulLow = 0x2360ed051fc65da4, 0x4385df649fccf645
		addHigh, addLow = 0x5851f42d4c957f2d, 0x14057b7ef767814f
	)
	high, low := bits.Mul64(p.low, mulLow)
	high += p.high*mulLow + p.low*mulHigh
	low, carry := bits.Add64(low, addLow, 0)
	p.high = high + addHigh + carry
	p.low = low
	return bits.RotateLeft64(p.high^p.low, -int(p.high>>58))
}

// nonZero draws an element of so many bytes.
func (p *pcg) nonZero(size int) (element []byte) {
	for isZero(element) {
		element = element[:0]
		for len(element) < size {
			element = binary.LittleEndian.AppendUint64(element, p.next())
		}
		element = element[:size]
	}
	return element
}
