package gf

import (
	"crypto/subtle"
	"math/big"
	"slices"
)

// A modulus does arithmetic on polynomials over GF(2), held as the bits of
// integers, modulo a generator of any degree.
type modulus struct {
	size       int
	polynomial *big.Int
}

func newModulus(generator []byte) *modulus {
	p := polynomial(generator)
	p.SetBit(p, 8*len(generator), 1)
	return &modulus{size: len(generator), polynomial: p}
}

func polynomial(element []byte) *big.Int {
	bigEndian := slices.Clone(element)
	slices.Reverse(bigEndian)
	return new(big.Int).SetBytes(bigEndian)
}

func (m *modulus) element(p *big.Int) []byte {
	element := p.FillBytes(make([]byte, m.size))
	slices.Reverse(element)
	return element
}

// timesX multiplies p by x in place.
func (m *modulus) timesX(p *big.Int) {
	p.Lsh(p, 1)
	if p.Bit(8*m.size) == 1 {
		p.Xor(p, m.polynomial)
	}
}

func (m *modulus) mul(a, b *big.Int) *big.Int {
	product := new(big.Int)
	for bit := b.BitLen() - 1; bit >= 0; bit-- {
		m.timesX(product)
		if b.Bit(bit) == 1 {
			product.Xor(product, a)
		}
	}
	return product
}

// inv finds the inverse by Euclid's algorithm. There is none, and the result is
// zero, if a shares a factor with the generator.
func (m *modulus) inv(a *big.Int) (inverse *big.Int, ok bool) {
	// Throughout, u = a·uTimes and v = a·vTimes.
	u, uTimes := new(big.Int).Set(a), big.NewInt(1)
	v, vTimes := new(big.Int).Set(m.polynomial), new(big.Int)
	var shifted big.Int
	for u.BitLen() > 1 {
		if u.BitLen() < v.BitLen() {
			u, v = v, u
			uTimes, vTimes = vTimes, uTimes
		}
		shift := uint(u.BitLen() - v.BitLen())
		u.Xor(u, shifted.Lsh(v, shift))
		uTimes.Xor(uTimes, shifted.Lsh(vTimes, shift))
	}
	if u.Sign() == 0 {
		return u, false
	}
	return uTimes, true
}

// irreducible is Ben-Or's test: a factor of degree d would divide x^(2^d) + x.
func (m *modulus) irreducible() bool {
	x := big.NewInt(2)
	power := x
	for range 8 * m.size / 2 {
		power = m.mul(power, power)
		if _, coprime := m.inv(new(big.Int).Xor(power, x)); !coprime {
			return false
		}
	}
	return true
}

// mulAdd looks up the factor's product with each nibble of each element.
func (m *modulus) mulAdd(dst, src, factor []byte) {
	size := m.size
	products := make([]byte, 2*size*16*size)
	product := func(position int, nibble byte) []byte { return products[(16*position+int(nibble))*size:][:size] }

	shifted := polynomial(factor)
	for position := range 2 * size {
		for bit := byte(1); bit < 16; bit <<= 1 {
			image := m.element(shifted)
			for lower := range bit {
				subtle.XORBytes(product(position, bit|lower), product(position, lower), image)
			}
			m.timesX(shifted)
		}
	}
	for at := 0; at < len(src); at += size {
		sum := dst[at:][:size]
		for i, b := range src[at:][:size] {
			subtle.XORBytes(sum, sum, product(2*i, b&0x0f))
			subtle.XORBytes(sum, sum, product(2*i+1, b>>4))
		}
	}
}
