package gfvec

import "crypto/subtle"

// The portable kernel leaves symbols as they are stored, so packing is a copy.

// A multiplier holds a factor's products with every low and every high byte.
type multiplier struct{ low, high [256]uint16 }

func (m *multiplier) set(f *Field, factor uint16) {
	images := images(func(pair uint16) uint16 { return f.mulPair(factor, pair) })
	Span(m.low[:], images[:8])
	Span(m.high[:], images[8:])
}

func (m *multiplier) mulAdd(dst, src []byte) {
	for len(src) >= 4 && len(dst) >= 4 {
		a, b := m.low[src[0]]^m.high[src[1]], m.low[src[2]]^m.high[src[3]]
		dst[0] ^= byte(a)
		dst[1] ^= byte(a >> 8)
		dst[2] ^= byte(b)
		dst[3] ^= byte(b >> 8)
		dst, src = dst[4:], src[4:]
	}
}

func add(dst, src []byte) { subtle.XORBytes(dst, dst, src) }

func (f *Field) mulAddGo(dst, src []byte, factor uint16) {
	var m multiplier
	m.set(f, factor)
	m.mulAdd(dst, src)
}

func (f *Field) fftGo(data []byte, half int, factors []uint16) {
	for run, factor := range factors {
		lo, hi := data[2*run*half:][:half], data[(2*run+1)*half:][:half]
		f.mulAddGo(lo, hi, factor)
		add(hi, lo)
	}
}

func (f *Field) ifftGo(data []byte, half int, factors []uint16) {
	for run, factor := range factors {
		lo, hi := data[2*run*half:][:half], data[(2*run+1)*half:][:half]
		add(hi, lo)
		f.mulAddGo(lo, hi, factor)
	}
}
