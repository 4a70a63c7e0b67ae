package erasure

import "github.com/par3cast/par3cast/internal/gfvec"

// A group is the packed values at an aligned, power-of-two range of points.
type group struct {
	data        []byte
	first, size int
}

func (g group) width() int { return len(g.data) >> log2(g.size) }

func (g group) at(point int) []byte {
	width := g.width()
	return g.data[(point-g.first)*width:][:width]
}

func (g group) quarter(i int) group {
	size := g.size / 4
	bytes := len(g.data) / 4
	return group{data: g.data[i*bytes:][:bytes], first: g.first + i*size, size: size}
}

// leafBytes is the size up to which a group goes through all its layers at once.
// Larger ones are quartered first, so that every level of cache is used well.
const leafBytes = 24 << 10

func (g group) isLeaf() bool { return g.size < 4 || len(g.data) <= leafBytes }

// layer returns the arguments of the butterflies between points 2^level apart.
func (b *basis) layer(g group, level int) (data []byte, half int, factors []uint16) {
	return g.data, g.width() << level, b.twiddles[level][g.first>>(level+1):][:g.size>>(level+1)]
}

// topLayers are a group's two widest.
func (b *basis) topLayers(g group) gfvec.Layers {
	level := log2(g.size)
	inner := b.twiddles[level-2][g.first>>(level-1):]
	return gfvec.Layers{b.twiddles[level-1][g.first>>level], inner[0], inner[1]}
}

// A filler sets a leaf's values just before they are worked on, and reports false
// if they are all zero.
type filler func(leaf group) (nonZero bool)

// ifft transforms g.
func (b *basis) ifft(g group, fill filler) (nonZero bool) {
	if g.isLeaf() {
		nonZero = fill(g)
		for level := 0; nonZero && level < log2(g.size); level++ {
			b.IFFT(b.layer(g, level))
		}
		return nonZero
	}
	nonZero = b.ifftQuarters(g, fill)
	if nonZero {
		b.IFFT2(g.data, b.topLayers(g))
	}
	return nonZero
}

func (b *basis) ifftQuarters(g group, fill filler) (nonZero bool) {
	for i := range 4 {
		nonZero = b.ifft(g.quarter(i), fill) || nonZero
	}
	return nonZero
}

// ifftAdd transforms g and carries it over to each sum. It spoils g.
func (b *basis) ifftAdd(sums []group, g group, scale uint16, fill filler) {
	if sum := sums[0]; len(sums) == 1 && sum.first != g.first && !g.isLeaf() {
		b.ifftQuarters(g, fill)
		b.IFFT2Add(sum.data, g.data, b.topLayers(g), b.Mul(scale, b.coupling(g.first, sum.first, g.size)))
		return
	}
	b.ifft(g, fill)
	for _, sum := range sums {
		b.carry(sum, g, scale)
	}
}

// carry adds to a sum what the transform g gives to its points, times scale. To
// g's own points that is its derivative, which is right wherever its value was zero.
func (b *basis) carry(sum, g group, scale uint16) {
	if sum.first != g.first {
		b.MulAdd(sum.data, g.data, b.Mul(scale, b.coupling(g.first, sum.first, g.size)))
		return
	}
	for d := 1; d < g.size; d *= 2 {
		half := d * g.width()
		factor := b.Mul(scale, b.coupling(0, d, d))
		for at := 0; at < len(g.data); at += 2 * half {
			b.MulAdd(sum.data[at:][:half], g.data[at+half:][:half], factor)
		}
	}
}

// fft undoes ifft as far as the wanted points need it, and hands each one's
// value to use. They are sorted and lie in g. It works in g, and starts from src,
// which is g's data or is left as it is.
func (b *basis) fft(g group, src []byte, wanted []point, use func(p point, value []byte)) {
	switch {
	case len(wanted) == 0:
	case len(wanted) == 1:
		copy(g.data, src)
		use(wanted[0], b.valueAt(g, wanted[0].at))
	case g.isLeaf() && 2*len(wanted) > g.size:
		copy(g.data, src)
		for level := log2(g.size) - 1; level >= 0; level-- {
			b.FFT(b.layer(g, level))
		}
		for _, p := range wanted {
			use(p, g.at(p.at))
		}
	default:
		b.FFT2(g.data, src, b.topLayers(g))
		for i := range 4 {
			quarter := g.quarter(i)
			n := pointsBelow(wanted, quarter.first+quarter.size)
			b.fft(quarter, quarter.data, wanted[:n], use)
			wanted = wanted[n:]
		}
	}
}

// valueAt is fft for one point. The lower half would become lo ^ w·hi and the
// upper lo ^ (w^1)·hi, and only one of them is needed.
func (b *basis) valueAt(g group, point int) []byte {
	data := g.data
	for level := log2(g.size) - 1; level >= 0; level-- {
		lo, hi := data[:len(data)/2], data[len(data)/2:]
		b.MulAdd(lo, hi, b.twiddles[level][point>>(level+1)]^uint16(point>>level&1))
		data = lo
	}
	return data
}
