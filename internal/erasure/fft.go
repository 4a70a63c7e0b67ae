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

// layers returns the butterflies of a level and of the next, for values of so many bytes.
func (b *basis) layers(g group, level, width int) gfvec.Runs {
	_, _, inner := b.layer(g, level)
	_, _, outer := b.layer(g, level+1)
	return gfvec.Runs{Part: width << level, Outer: outer, Inner: inner}
}

// A filler sets a leaf's values just before they are worked on, and may do their first
// layers too. It returns how many, or allZero.
type filler func(leaf group) (layers int)

const allZero = -1

// ifftLeaf goes on from a level.
func (b *basis) ifftLeaf(g group, level int) {
	for ; level+2 <= log2(g.size); level += 2 {
		b.IFFTRuns(g.data, b.layers(g, level, g.width()))
	}
	if level < log2(g.size) {
		b.IFFT(b.layer(g, level))
	}
}

// fftLeaf sets g to all the values of src.
func (b *basis) fftLeaf(g group, src []byte) {
	level := log2(g.size)
	for ; level >= 2; level -= 2 {
		b.FFTRuns(g.data, src, b.layers(g, level-2, g.width()))
		src = g.data
	}
	if level == 1 {
		copy(g.data, src)
		b.FFT(b.layer(g, 0))
	}
}

// ifft transforms g.
func (b *basis) ifft(g group, fill filler) (nonZero bool) {
	if g.isLeaf() {
		done := fill(g)
		if done != allZero {
			b.ifftLeaf(g, done)
		}
		return done != allZero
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
		b.fftLeaf(g, src)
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
