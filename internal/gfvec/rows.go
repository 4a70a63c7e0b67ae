package gfvec

// Unit is the granule of packed rows, in bytes.
const Unit = 64

// PackedSize returns the size of a row of n bytes once it is packed.
func PackedSize(n int) int { return (n + Unit - 1) &^ (Unit - 1) }

// Pack converts src, a row of little-endian symbols, into the first
// PackedSize(len(src)) bytes of dst.
func (f *Field) Pack(dst, src []byte) {
	const page = 4096 // the processor's own guess ends at each
	f.packFetching(dst, src, page)
}

// packFetching has the processor fetch what lies so many bytes on, meanwhile.
func (f *Field) packFetching(dst, src []byte, ahead int) {
	whole := len(src) &^ (Unit - 1)
	if whole > 0 {
		f.pack(dst[:whole], src[:whole], ahead)
	}
	if whole < len(src) {
		var padded [Unit]byte
		copy(padded[:], src[whole:])
		f.pack(dst[whole:whole+Unit], padded[:], 0)
	}
}

// UnpackAdd adds the packed row src to dst, a row of little-endian symbols.
func (f *Field) UnpackAdd(dst, src []byte) {
	whole := len(dst) &^ (Unit - 1)
	if whole > 0 {
		f.unpackAdd(dst[:whole], src[:whole])
	}
	if whole < len(dst) {
		var padded [Unit]byte
		copy(padded[:], dst[whole:])
		f.unpackAdd(padded[:], src[whole:whole+Unit])
		copy(dst[whole:], padded[:])
	}
}

// MulAdd adds factor·src to dst. Both are packed, and must not overlap.
func (f *Field) MulAdd(dst, src []byte, factor uint16) {
	if wholeUnits(len(src)) {
		f.mulAdd(dst[:len(src)], src, factor)
	}
}

// FFT applies one layer of butterflies to packed data. Each factor w has a run
// of two halves, lo and hi, of half bytes each: lo ^= w·hi, then hi ^= lo.
func (f *Field) FFT(data []byte, half int, factors []uint16) {
	if wholeUnits(half) && len(factors) > 0 {
		f.fft(data[:2*half*len(factors)], half, factors)
	}
}

// IFFT undoes FFT.
func (f *Field) IFFT(data []byte, half int, factors []uint16) {
	if wholeUnits(half) && len(factors) > 0 {
		f.ifft(data[:2*half*len(factors)], half, factors)
	}
}

// wholeUnits reports whether there is work to do. It guards the assembly, which
// checks no bounds and runs at least once.
func wholeUnits(n int) bool {
	if n%Unit != 0 {
		panic("gfvec: row is not packed")
	}
	return n > 0
}
