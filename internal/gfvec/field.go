// Package gfvec does arithmetic on long rows of symbols in GF(2^8) and GF(2^16).
//
// Rows are first packed into the layout that the processor's kernel prefers.
// The layout is private, and a packed row is a whole number of units.
//
// Multiplying by a constant is a linear map on 16 bits in either field, for an
// 8-bit field simply maps two symbols at once. So one set of kernels serves both
// sizes, any generator and any basis.
package gfvec

import "sync"

// A Field is GF(2^8) or GF(2^16) in some basis. It is safe for concurrent use.
type Field struct {
	size int
	log  []uint16
	exp  []uint16 // two periods, so that a sum of logarithms needs no reduction

	// Factors below narrowBelow map each byte of a symbol alone, and both alike,
	// once shear of the high byte has been added to the low one. Vector kernels
	// keep symbols in that form, and do half the work for such a factor.
	narrowBelow int
	shear       [256]uint16

	kernel    kernel
	twoLayers *twoLayers // nil if the kernel has none
	runs      *runs      // likewise
	*tables
}

// Polynomial returns the field of size bytes, 1 or 2, in the polynomial basis.
// The generator lacks its top bit and must be irreducible.
func Polynomial(size int, generator uint16) *Field {
	return newField(size, powers(size, generator)).using(chosen())
}

// Cantor8 returns the 8-bit field of the Par3 FFT code.
var Cantor8 = sync.OnceValue(func() *Field {
	return cantor(0x1d, []uint16{0x01, 0xd6, 0x98, 0x92, 0x56, 0xc8, 0x58, 0xe6}).using(chosen())
})

// Cantor16 returns the 16-bit field of the Par3 FFT code.
var Cantor16 = sync.OnceValue(func() *Field { return cantor16().using(chosen()) })

var cantor16 = sync.OnceValue(func() *Field {
	return cantor(0x2d, []uint16{
		0x0001, 0xacca, 0x3c0e, 0x163e, 0xc582, 0xed2e, 0x914c, 0x4012,
		0x6c98, 0x10d8, 0x6a72, 0xb900, 0xfdb8, 0xfb34, 0xff38, 0x991e,
	})
})

func cantor(generator uint16, basis []uint16) *Field {
	size := len(basis) / 8
	element := make([]uint16, 1<<len(basis))
	Span(element, basis)
	symbol := make([]uint16, len(element))
	for s, e := range element {
		symbol[e] = uint16(s)
	}
	exp := powers(size, generator)
	for i, e := range exp {
		exp[i] = symbol[e]
	}
	f := newField(size, exp)
	if size == 2 {
		// The symbols below 256 are a subfield K. Shearing writes a symbol as
		// low + 256·k with low and k in K, on each of which K acts alone.
		f.narrowBelow = 256
		for k := range uint16(256) {
			product := f.Mul(256, k)
			f.shear[product>>8] = product & 0xff
		}
	}
	return f
}

// Span sets sums[i] to the xor of the basis values that the bits of i select.
// Its length must be 1<<len(basis).
func Span(sums, basis []uint16) {
	sums[0] = 0
	for bit, b := range basis {
		known, next := sums[:1<<bit], sums[1<<bit:]
		for i, sum := range known {
			next[i] = sum ^ b
		}
	}
}

// powers lists the powers of the smallest element that generates the field.
func powers(size int, generator uint16) []uint16 {
	top := uint32(1) << (8 * size)
	order := int(top - 1)
	exp := make([]uint16, 0, 2*order)
	for base := uint32(2); base < top; base++ {
		exp = exp[:0]
		for power := uint32(1); len(exp) < order; {
			exp = append(exp, uint16(power))
			var product uint32
			for rest := base; rest != 0; rest >>= 1 {
				product ^= power * (rest & 1)
				power <<= 1
				if power&top != 0 {
					power ^= top | uint32(generator)
				}
			}
			power = product
			if power == 1 {
				break
			}
		}
		if len(exp) == order {
			break
		}
	}
	return exp
}

func newField(size int, exp []uint16) *Field {
	f := &Field{size: size, log: make([]uint16, 1<<(8*size)), exp: append(exp, exp...)}
	if size == 1 {
		f.narrowBelow = 256
	}
	for i, e := range exp {
		f.log[e] = uint16(i)
	}
	return f
}

// using returns a copy of f that runs on kernel k.
func (f *Field) using(k kernel) *Field {
	g := *f
	g.kernel = k
	g.twoLayers = twoLayerKernels[k]
	g.runs = runKernels[k]
	g.tables = k.tables(f)
	return &g
}

// Size is the number of bytes in a symbol.
func (f *Field) Size() int { return f.size }

// Order is the number of symbols other than zero, and the period of logarithms.
func (f *Field) Order() int { return len(f.log) - 1 }

// Log returns the logarithm of a, and 0 for 0.
func (f *Field) Log(a uint16) int { return int(f.log[a]) }

// Exp undoes Log, for any integer.
func (f *Field) Exp(n int64) uint16 { return f.exp[n%int64(f.Order())+int64(f.Order())] }

// Mul returns a·b.
func (f *Field) Mul(a, b uint16) uint16 {
	if a == 0 || b == 0 {
		return 0
	}
	return f.exp[f.Log(a)+f.Log(b)]
}

// Div returns a/b. The divisor must not be zero.
func (f *Field) Div(a, b uint16) uint16 {
	if a == 0 {
		return 0
	}
	return f.exp[f.Log(a)+f.Order()-f.Log(b)]
}

// mulPair multiplies two bytes by factor: one symbol, or two of a small field.
func (f *Field) mulPair(factor, pair uint16) uint16 {
	if f.size == 1 {
		return f.Mul(factor, pair&0xff) | f.Mul(factor, pair>>8)<<8
	}
	return f.Mul(factor, pair)
}

// images returns what a linear map makes of each bit of two bytes.
func images(linear func(pair uint16) uint16) (images [16]uint16) {
	for bit := range images {
		images[bit] = linear(1 << bit)
	}
	return images
}
