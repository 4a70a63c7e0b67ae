package gfvec

import (
	"bytes"
	"math/rand/v2"
	"os"
	"sync"
)

// A kernel is one implementation of the row operations.
type kernel int

const (
	portable kernel = iota
	avx2
	avx512
	gfni256
	gfni512
	neon
)

func (k kernel) String() string {
	return [...]string{"portable", "avx2", "avx512", "gfni256", "gfni512", "neon"}[k]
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

// matchesPortable is the start-up check.
func (k kernel) matchesPortable() bool {
	const seed = 1
	f := cantor16()
	return bytes.Equal(f.using(k).exercise(seed, 3*Unit), f.using(portable).exercise(seed, 3*Unit))
}

// exercise runs every operation on seeded rows of n bytes and returns the result.
func (f *Field) exercise(seed byte, n int) []byte {
	const rows = 8
	random := rand.NewChaCha8([32]byte{seed})
	factors := make([]uint16, rows)
	for i := range factors { // every other one is narrow
		factors[i] = uint16(random.Uint64()) & uint16(f.Order()) >> (i % 2 * 8 * (f.size - 1))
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
	f.MulAdd(packed[4*width:], packed[:4*width], factors[5])
	f.FFT(packed, 2*width, factors[6:])
	lower := packed[:4*width]
	upper := packed[4*width:]
	spare := make([]byte, 4*width)
	f.FFT2(spare, lower, Layers{factors[1], factors[3], factors[5]})
	f.IFFT2(upper, Layers{factors[7], factors[1], factors[3]})
	f.IFFT2Add(upper, spare, Layers{factors[5], factors[7], factors[1]}, factors[3])
	mixed := Runs{Part: width, Outer: factors[:2], Inner: []uint16{factors[2], factors[3], factors[5], factors[7]}}
	fused := make([]byte, rows*width)
	f.IFFTRuns(packed, mixed)
	f.PackIFFTRuns(fused, plain, n, Runs{Part: n, Outer: mixed.Outer, Inner: mixed.Inner})
	f.MulAdd(fused, packed, factors[0])
	f.FFTRuns(packed, fused, Runs{Part: width, Outer: factors[2:4], Inner: mixed.Inner})
	for i := range rows {
		f.UnpackAdd(plain[i*n:][:n], packed[i*width:])
	}
	return plain
}
