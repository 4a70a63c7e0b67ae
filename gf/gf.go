// Package gf does arithmetic in Galois fields of any whole number of bytes.
//
// An element is a little-endian slice of [Field.Size] bytes, and a row is
// elements end to end. Adding is xor. Rows in fields of one and two bytes run on
// vector kernels where the processor has them; see [Kernel].
package gf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/par3cast/par3cast/internal/gfvec"
)

// ErrReducible reports a generator that has factors, and so defines no field.
var ErrReducible = errors.New("gf: the generator is reducible")

// A Field is GF(2^(8·Size)) in some basis. It is safe for concurrent use.
type Field struct {
	size  int
	small func() *gfvec.Field // for one or two bytes
	wide  *modulus            // for more
}

// New returns the field in the polynomial basis of a generator, which is
// little-endian and lacks its top bit: {0x0b, 0x10} is x^16 + x^12 + x^3 + x + 1.
func New(generator []byte) (*Field, error) {
	size := len(generator)
	if size == 0 {
		return nil, errors.New("gf: the generator is empty")
	}
	m := newModulus(generator)
	if !m.irreducible() {
		return nil, fmt.Errorf("%w: %#x", ErrReducible, m.polynomial)
	}
	if size > 2 {
		return &Field{size: size, wide: m}, nil
	}
	low := symbol(generator)
	return &Field{size: size, small: sync.OnceValue(func() *gfvec.Field { return gfvec.Polynomial(size, low) })}, nil
}

// Cantor8 returns GF(2^8) in the Cantor basis that Par3's FFT code uses.
func Cantor8() *Field { return &Field{size: 1, small: gfvec.Cantor8} }

// Cantor16 returns GF(2^16) in the Cantor basis that Par3's FFT code uses.
func Cantor16() *Field { return &Field{size: 2, small: gfvec.Cantor16} }

// Kernel names the code that works on rows, such as "portable", "avx2", "avx512",
// "gfni256", "gfni512" or "neon". It is the fastest that the processor has and
// that gave the portable code's results in a check at first use. Naming a slower
// one in the environment variable PAR3CAST_KERNEL selects that one.
func Kernel() string { return gfvec.Kernel() }

// Size is the number of bytes in an element.
func (f *Field) Size() int { return f.size }

// Mul returns the product of two elements.
func (f *Field) Mul(a, b []byte) []byte {
	a, b = a[:f.size], b[:f.size]
	if f.wide != nil {
		return f.wide.element(f.wide.mul(polynomial(a), polynomial(b)))
	}
	return f.element(f.small().Mul(symbol(a), symbol(b)))
}

// Inv returns the inverse of an element, and zero for zero.
func (f *Field) Inv(a []byte) []byte {
	a = a[:f.size]
	if f.wide != nil {
		inverse, _ := f.wide.inv(polynomial(a))
		return f.wide.element(inverse)
	}
	if symbol(a) == 0 {
		return f.element(0)
	}
	return f.element(f.small().Div(1, symbol(a)))
}

// MulAdd adds factor·src to dst. The rows must not overlap. It panics unless
// they have one length, of whole elements.
func (f *Field) MulAdd(dst, src, factor []byte) {
	if len(dst) != len(src) || len(src)%f.size != 0 {
		panic("gf: rows must have one length, of whole elements")
	}
	factor = factor[:f.size]
	if f.wide != nil {
		f.wide.mulAdd(dst, src, factor)
		return
	}
	small := f.small()
	for len(src) > 0 {
		var packed, product [16 * gfvec.Unit]byte
		n := min(len(src), len(packed))
		small.Pack(packed[:], src[:n])
		small.MulAdd(product[:], packed[:gfvec.PackedSize(n)], symbol(factor))
		small.UnpackAdd(dst[:n], product[:])
		dst, src = dst[n:], src[n:]
	}
}

func symbol(element []byte) uint16 {
	var b [2]byte
	copy(b[:], element)
	return binary.LittleEndian.Uint16(b[:])
}

func (f *Field) element(symbol uint16) []byte {
	return binary.LittleEndian.AppendUint16(nil, symbol)[:f.size]
}
