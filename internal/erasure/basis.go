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
		b.subspace, b.twiddles, b.slope = append(b.subspace, values), append(b.twiddles, twiddles), append(b.slope, slope)

		slope = f.Mul(slope, values[1])
		for i, s := range images {
			images[i] = f.Mul(s, s^values[1])
		}
	}
	return b
}

// coupling is the factor that carries the transform of the size points from a
// over to the size points from b.
func (b *basis) coupling(from, to, size int) uint16 {
	level := log2(size)
	return b.Div(b.slope[level], b.subspace[level][(from^to)>>level])
}

// A group is the packed values at an aligned, power-of-two run of points.
type group struct {
	data        []byte
	first, size int
}

func (g group) width() int { return len(g.data) / g.size }

func (g group) at(point int) []byte {
	width := g.width()
	return g.data[(point-g.first)*width:][:width]
}

func (g group) halves() (lo, hi group) {
	size, split := g.size/2, len(g.data)/2
	return group{g.data[:split], g.first, size}, group{g.data[split:], g.first + size, size}
}

// leafBytes is the size up to which a group goes through all its layers at once.
// Larger ones are halved first, so that every level of cache is used well.
const leafBytes = 24 << 10

func (g group) isLeaf() bool { return g.size == 1 || len(g.data) <= leafBytes }

// layer returns the arguments of the butterflies between points 2^level apart.
func (b *basis) layer(g group, level int) (data []byte, half int, factors []uint16) {
	return g.data, g.width() << level, b.twiddles[level][g.first>>(level+1):][:g.size>>(level+1)]
}

// ifft transforms g. It calls fill for each leaf just before working on it; fill
// sets the leaf's values and reports false if they are all zero.
func (b *basis) ifft(g group, fill func(leaf group) bool) (nonZero bool) {
	from := 0
	if g.isLeaf() {
		nonZero = fill(g)
	} else {
		lo, hi := g.halves()
		nonZero = b.ifft(lo, fill)
		nonZero = b.ifft(hi, fill) || nonZero
		from = log2(g.size) - 1
	}
	for level := from; nonZero && level < log2(g.size); level++ {
		b.IFFT(b.layer(g, level))
	}
	return nonZero
}

// fft undoes ifft as far as the wanted points need it, and hands each one's
// value to use. They are sorted and lie in g.
func (b *basis) fft(g group, wanted []point, use func(p point, value []byte)) {
	switch {
	case len(wanted) == 0:
	case g.size == 1:
		use(wanted[0], g.data)
	case g.isLeaf() && 2*len(wanted) > g.size:
		for level := log2(g.size) - 1; level >= 0; level-- {
			b.FFT(b.layer(g, level))
		}
		for _, p := range wanted {
			use(p, g.at(p.at))
		}
	default:
		b.FFT(b.layer(g, log2(g.size)-1))
		lo, hi := g.halves()
		split := pointsBelow(wanted, hi.first)
		b.fft(lo, wanted[:split], use)
		b.fft(hi, wanted[split:], use)
	}
}

func log2(powerOfTwo int) int { return bits.TrailingZeros(uint(powerOfTwo)) }
