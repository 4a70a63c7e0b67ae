package erasure

import (
	"math/bits"
	"sync"

	"github.com/par3cast/par3cast/internal/gfvec"
)

// A basis holds the constants of the additive FFT in one field. Level l belongs
// to d = 2^l and to s_d, the polynomial whose roots are the points below d.
type basis struct {
	*gfvec.Field
	subspace [][]uint16 // [l][i] is s_d(i·d)
	twiddles [][]uint16 // [l][i] is s_d(i·2d) / s_d(d)
	slope    []uint16   // [l] is the derivative of s_d, a constant
}

var (
	cantor8  = sync.OnceValue(func() *basis { return newBasis(gfvec.Cantor8()) })
	cantor16 = sync.OnceValue(func() *basis { return newBasis(gfvec.Cantor16()) })
)

func newBasis(f *gfvec.Field) *basis {
	b := &basis{Field: f}
	images := make([]uint16, 8*f.Size()) // s_d of d, 2d, 4d and so on; s_d is linear
	for bit := range images {
		images[bit] = 1 << bit
	}
	for slope := uint16(1); len(images) > 0; images = images[1:] {
		values := make([]uint16, 1<<len(images))
		gfvec.Span(values, images)
		twiddles := make([]uint16, len(values)/2)
		for i := range twiddles {
			twiddles[i] = f.Div(values[2*i], values[1])
		}
		b.subspace = append(b.subspace, values)
		b.twiddles = append(b.twiddles, twiddles)
		b.slope = append(b.slope, slope)

		slope = f.Mul(slope, values[1])
		for i, s := range images {
			images[i] = f.Mul(s, s^values[1])
		}
	}
	return b
}

// coupling is the factor that carries the transform of one group of size points
// over to another.
func (b *basis) coupling(from, to, size int) uint16 {
	level := log2(size)
	return b.Div(b.slope[level], b.subspace[level][(from^to)>>level])
}

func log2(powerOfTwo int) int { return bits.TrailingZeros(uint(powerOfTwo)) }
