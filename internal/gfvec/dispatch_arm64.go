//go:build !purego

package gfvec

// Every arm64 processor that Go runs on has NEON.
func supported() []kernel { return []kernel{portable, neon} }

func (f *Field) pack(dst, src []byte, _ int) {
	if f.kernel == neon {
		packNEON(dst, src, &f.shearNibbles)
	} else {
		copy(dst, src)
	}
}

func (f *Field) unpackAdd(dst, src []byte) {
	if f.kernel == neon {
		unpackAddNEON(dst, src, &f.shearNibbles)
	} else {
		add(dst, src)
	}
}

func (f *Field) mulAdd(dst, src []byte, factor uint16) {
	if f.kernel == neon {
		mulAddNEON(dst, src, uint64(factor), &f.factors)
	} else {
		f.mulAddGo(dst, src, factor)
	}
}

func (f *Field) fft(data []byte, half int, factors []uint16) {
	if f.kernel == neon {
		fftNEON(data, half, factors, &f.factors)
	} else {
		f.fftGo(data, half, factors)
	}
}

func (f *Field) ifft(data []byte, half int, factors []uint16) {
	if f.kernel == neon {
		ifftNEON(data, half, factors, &f.factors)
	} else {
		f.ifftGo(data, half, factors)
	}
}

var (
	twoLayerKernels map[kernel]*twoLayers
	runKernels      map[kernel]*runs
)

//go:noescape
func packNEON(dst, src []byte, shear *[64]byte)

//go:noescape
func unpackAddNEON(dst, src []byte, shear *[64]byte)

//go:noescape
func mulAddNEON(dst, src []byte, factor uint64, table *[513][128]byte)

//go:noescape
func fftNEON(data []byte, half int, factors []uint16, table *[513][128]byte)

//go:noescape
func ifftNEON(data []byte, half int, factors []uint16, table *[513][128]byte)
