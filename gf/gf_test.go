package gf

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
)

func Example() {
	field, err := New([]byte{0x1d}) // x^8 + x^4 + x^3 + x^2 + 1
	if err != nil {
		panic(err)
	}
	sum := []byte{1, 1, 1}
	field.MulAdd(sum, []byte{0x01, 0x02, 0x80}, []byte{2})
	fmt.Printf("%x\n", sum)
	// Output: 03051c
}

func wideGenerator(size int, low byte) []byte { return append([]byte{low}, make([]byte, size-1)...) }

func TestFieldLaws(t *testing.T) {
	fields := []*Field{Cantor8(), Cantor16()}
	for _, generator := range [][]byte{{0x1d}, {0x1b}, {0x0b, 0x10}, wideGenerator(3, 0x1b), wideGenerator(8, 0x1b), wideGenerator(16, 0x87)} {
		f, err := New(generator)
		if err != nil {
			t.Fatal(err)
		}
		fields = append(fields, f)
	}
	random := rand.NewChaCha8([32]byte{})
	for _, f := range fields {
		size := f.Size()
		factor, src, dst := make([]byte, size), make([]byte, 1100*size), make([]byte, 1100*size)
		for _, b := range [][]byte{factor, src, dst} {
			_, _ = random.Read(b)
		}
		factor[0] |= 1
		if got := f.Mul(factor, f.Inv(factor)); !bytes.Equal(got, wideGenerator(size, 1)) {
			t.Errorf("size %d: %x times its inverse is %x", size, factor, got)
		}
		if zero := make([]byte, size); !bytes.Equal(f.Inv(zero), zero) {
			t.Errorf("size %d: the inverse of zero is %x", size, f.Inv(zero))
		}
		want := bytes.Clone(dst)
		for at := 0; at < len(src); at += size {
			subtle.XORBytes(want[at:], want[at:], f.Mul(factor, src[at:]))
		}
		if f.MulAdd(dst, src, factor); !bytes.Equal(dst, want) {
			t.Errorf("size %d: MulAdd differs from Mul", size)
		}
	}
}

func TestGenerators(t *testing.T) {
	fields := 0
	for low := range 256 {
		if _, err := New([]byte{byte(low)}); err == nil {
			fields++
		}
	}
	if fields != 30 {
		t.Errorf("%d generators of degree 8 accepted; 30 are irreducible", fields)
	}
	if _, err := New(wideGenerator(16, 0x43)); !errors.Is(err, ErrReducible) {
		t.Errorf("x^128 + 0x43: got %v, want ErrReducible", err)
	}
	if _, err := New(nil); err == nil {
		t.Error("an empty generator was accepted")
	}
}
