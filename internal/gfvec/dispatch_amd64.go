//go:build !purego

package gfvec

import "github.com/klauspost/cpuid/v2"

//go:generate go run -C _gen . -out ../kernels_amd64.s -stubs ../kernels_amd64.go -pkg gfvec

// supported lists the kernels that this processor can run, slowest first.
func supported() []kernel {
	kernels := []kernel{portable}
	if cpuid.CPU.Supports(cpuid.AVX2) {
		kernels = append(kernels, avx2)
	}
	if cpuid.CPU.Supports(cpuid.AVX2, cpuid.AVX512F, cpuid.AVX512BW) {
		kernels = append(kernels, avx512)
	}
	if cpuid.CPU.Supports(cpuid.AVX2, cpuid.GFNI) {
		kernels = append(kernels, gfni256)
	}
	if cpuid.CPU.Supports(cpuid.AVX2, cpuid.GFNI, cpuid.AVX512F, cpuid.AVX512BW) {
		kernels = append(kernels, gfni512)
	}
	return kernels
}

func (f *Field) pack(dst, src []byte, fetchAhead int) {
	if f.kernel == portable {
		copy(dst, src)
	} else {
		packAVX2(dst, src, &f.shearNibbles, fetchAhead)
	}
}

func (f *Field) unpackAdd(dst, src []byte) {
	if f.kernel == portable {
		add(dst, src)
	} else {
		unpackAddAVX2(dst, src, &f.shearNibbles)
	}
}

func (f *Field) mulAdd(dst, src []byte, factor uint16) {
	switch f.kernel {
	case avx2:
		mulAddAVX2(dst, src, uint64(factor), &f.factors, f.narrowBelow)
	case avx512:
		mulAddAVX512(dst, src, uint64(factor), &f.factors, f.narrowBelow)
	case gfni256:
		mulAddGFNI256(dst, src, uint64(factor), &f.factors, f.narrowBelow)
	case gfni512:
		mulAddGFNI512(dst, src, uint64(factor), &f.factors, f.narrowBelow)
	default:
		f.mulAddGo(dst, src, factor)
	}
}

func (f *Field) fft(data []byte, half int, factors []uint16) {
	switch f.kernel {
	case avx2:
		fftAVX2(data, half, factors, &f.factors, f.narrowBelow)
	case avx512:
		fftAVX512(data, half, factors, &f.factors, f.narrowBelow)
	case gfni256:
		fftGFNI256(data, half, factors, &f.factors, f.narrowBelow)
	case gfni512:
		fftGFNI512(data, half, factors, &f.factors, f.narrowBelow)
	default:
		f.fftGo(data, half, factors)
	}
}

func (f *Field) ifft(data []byte, half int, factors []uint16) {
	switch f.kernel {
	case avx2:
		ifftAVX2(data, half, factors, &f.factors, f.narrowBelow)
	case avx512:
		ifftAVX512(data, half, factors, &f.factors, f.narrowBelow)
	case gfni256:
		ifftGFNI256(data, half, factors, &f.factors, f.narrowBelow)
	case gfni512:
		ifftGFNI512(data, half, factors, &f.factors, f.narrowBelow)
	default:
		f.ifftGo(data, half, factors)
	}
}

var twoLayerKernels = map[kernel]*twoLayers{
	avx2:    {fft2AVX2, ifft2AVX2, ifft2AddAVX2},
	avx512:  {fft2AVX512, ifft2AVX512, ifft2AddAVX512},
	gfni256: {fft2GFNI256, ifft2GFNI256, ifft2AddGFNI256},
	gfni512: {fft2GFNI512, ifft2GFNI512, ifft2AddGFNI512},
}

var runKernels = map[kernel]*runs{
	avx512:  {fftRunsAVX512, ifftRunsAVX512, packRunsAVX512},
	gfni512: {fftRunsGFNI512, ifftRunsGFNI512, packRunsGFNI512},
}
