package gfvec

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"testing"
)

func testFields() map[string]*Field {
	return map[string]*Field{
		"0x11d": Polynomial(1, 0x1d), "0x11b": Polynomial(1, 0x1b), "0x1100b": Polynomial(2, 0x100b),
		"cantor8": Cantor8(), "cantor16": Cantor16(),
	}
}

func TestKernelsMatchPortable(t *testing.T) {
	t.Logf("kernels on this processor: %v", supported())
	for name, f := range testFields() {
		for _, k := range supported()[1:] {
			for seed, n := range []int{2, 62, 64, 66, 1344, 4098} {
				if !bytes.Equal(f.using(k).exercise(byte(seed), n), f.using(portable).exercise(byte(seed), n)) {
					t.Errorf("%s, %v: rows of %d bytes differ", name, k, n)
				}
			}
		}
	}
}

func TestRowsMatchScalars(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for name, f := range testFields() {
		src, got := make([]byte, 70), make([]byte, 70)
		_, _ = random.Read(src)
		factor := uint16(random.Uint64()) & uint16(f.Order())
		packed, product := make([]byte, 128), make([]byte, 128)
		f.Pack(packed, src)
		f.MulAdd(product, packed, factor)
		f.UnpackAdd(got, product)
		symbol := func(row []byte, i int) uint16 { return binary.LittleEndian.Uint16(row[i:]) & uint16(f.Order()) }
		for i := 0; i+1 < len(src); i += f.size {
			if want := f.Mul(factor, symbol(src, i)); symbol(got, i) != want {
				t.Fatalf("%s: byte %d is %#x, want %#x", name, i, symbol(got, i), want)
			}
		}
	}
}

func TestKnownProducts(t *testing.T) {
	// FIPS 197, section 4.2. In this field x does not generate every element.
	if got := Polynomial(1, 0x1b).Mul(0x57, 0x83); got != 0xc1 {
		t.Errorf("0x57·0x83 = %#x, want 0xc1", got)
	}
	// In a Cantor basis, each element squared plus itself is the one before.
	for _, f := range []*Field{Cantor8(), Cantor16()} {
		for bit := 1; bit < 8*f.size; bit++ {
			if b := uint16(1) << bit; f.Mul(b, b)^b != b>>1 {
				t.Errorf("size %d: basis element %d breaks the chain", f.size, bit)
			}
		}
	}
}

// The GFNI tables are checked against a model of the instruction, so that they
// are tested on processors that lack it too.
func TestMatrixEntries(t *testing.T) {
	affine := func(matrix []byte, x byte) (y uint16) {
		for i := range 8 {
			y |= uint16(bits.OnesCount8(matrix[7-i]&x)&1) << i
		}
		return y
	}
	f, random := Cantor16(), rand.New(rand.NewPCG(1, 2))
	matrices := &gfni256.tables(f).factors
	for range 1000 {
		factor, x := uint16(random.Uint32()), uint16(random.Uint32())
		entry := matrices[factor&0xff]
		add(entry[:], matrices[256+factor>>8][:])
		m, lo, hi := entry[8*random.IntN(4):], byte(x), byte(x>>8)
		got := affine(m, lo) ^ affine(m[64:], hi) | (affine(m[32:], hi)^affine(m[96:], lo))<<8
		if want := f.sheared(f.Mul(factor, f.sheared(x))); got != want {
			t.Fatalf("%#x·%#x = %#x, want %#x", factor, x, got, want)
		}
	}
}

func TestChoose(t *testing.T) {
	all := []kernel{portable, avx2, gfni256, gfni512}
	for _, c := range []struct {
		limit        string
		broken, want kernel
	}{
		{"", portable, gfni512},
		{"", gfni512, gfni256},
		{"avx2", portable, avx2},
		{"avx2", avx2, portable},
		{"portable", portable, portable},
	} {
		if got := choose(all, c.limit, func(k kernel) bool { return k != c.broken }); got != c.want {
			t.Errorf("limit %q, %v broken: chose %v, want %v", c.limit, c.broken, got, c.want)
		}
	}
}
