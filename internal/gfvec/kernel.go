package gfvec

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"sync"
)

// A kernel is one implementation of the row operations.
type kernel int

const (
	portable kernel = iota
	avx2
	gfni256
	gfni512
)

func (k kernel) String() string {
	return [...]string{"portable", "avx2", "gfni256", "gfni512"}[k]
}

// Kernel names the implementation in use.
func Kernel() string { return chosen().String() }

var chosen = sync.OnceValue(func() kernel {
	return choose(supported(), os.Getenv("PAR3CAST_KERNEL"), kernel.matchesPortable)
})

// choose returns the last sound kernel among the candidates, which go from
// slowest to fastest, looking no further than the one named by limit.
func choose(candidates []kernel, limit string, sound func(kernel) bool) kernel {
	best := portable
	for _, k := range candidates {
		if k != portable && sound(k) {
			best = k
		}
		if k.String() == limit {
			break
		}
	}
	return best
}

var probeField = sync.OnceValue(func() *Field { return newField(2, powers(2, 0x100b)) })

// matchesPortable is the start-up check.
func (k kernel) matchesPortable() bool {
	const seed = 1
	f := probeField()
	return bytes.Equal(f.using(k).exercise(seed, 3*Unit), f.using(portable).exercise(seed, 3*Unit))
}

// exercise runs every operation on seeded rows of n bytes and returns the result.
func (f *Field) exercise(seed byte, n int) []byte {
	const rows = 8
	random := rand.NewChaCha8([32]byte{seed})
	factors := make([]uint16, rows)
	for i := range factors {
		factors[i] = uint16(random.Uint64()) & uint16(f.Order())
	}
	plain := make([]byte, rows*n)
	_, _ = random.Read(plain) // never fails

	width := PackedSize(n)
	packed := make([]byte, rows*width)
	for i := range rows {
		f.Pack(packed[i*width:], plain[i*n:][:n])
	}
	f.IFFT(packed, width, factors[:4])
	f.MulAdd(packed, packed[4*width:], factors[4])
	f.FFT(packed, 2*width, factors[5:7])
	for i := range rows {
		f.UnpackAdd(plain[i*n:][:n], packed[i*width:])
	}
	return plain
}

// A table gives a vector kernel its constants. Multiplication is linear in the
// factor, so they are the xor of one entry for the factor's low byte and one,
// from the second half, for its high byte.
type table = [512][128]byte

func (k kernel) table(f *Field) *table {
	if k == portable {
		return nil
	}
	t := new(table)
	for i := range 256 * f.size {
		images := f.images(uint16(i&0xff) << (i >> 8 * 8))
		if k == avx2 {
			t[i] = nibbleEntry(images)
		} else {
			t[i] = matrixEntry(images)
		}
	}
	return t
}

// nibbleEntry lists, for each nibble of a symbol, the low bytes of its sixteen
// products and then their high bytes.
func nibbleEntry(images [16]uint16) (entry [128]byte) {
	for position := range 4 {
		var products [16]uint16
		Span(products[:], images[4*position:][:4])
		for i, p := range products {
			entry[32*position+i], entry[32*position+16+i] = byte(p), byte(p>>8)
		}
	}
	return entry
}

// matrixEntry lists four bit matrices for GF2P8AFFINEQB, each four times over.
// That instruction takes bit i of its result from byte 7-i of the matrix.
func matrixEntry(images [16]uint16) (entry [128]byte) {
	for i, bits := range [4]struct{ from, to int }{{0, 0}, {8, 8}, {8, 0}, {0, 8}} {
		var matrix uint64
		for in, image := range images[bits.from:][:8] {
			for out := range 8 {
				matrix |= uint64(image>>(bits.to+out)&1) << (8*(7-out) + in)
			}
		}
		for lane := range 4 {
			binary.LittleEndian.PutUint64(entry[32*i+8*lane:], matrix)
		}
	}
	return entry
}
