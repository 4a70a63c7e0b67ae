//go:build !(amd64 || arm64) || purego

package gfvec

func supported() []kernel { return []kernel{portable} }

func (*Field) pack(dst, src []byte, _ int) { copy(dst, src) }
func (*Field) unpackAdd(dst, src []byte)   { add(dst, src) }

func (f *Field) mulAdd(dst, src []byte, factor uint16)        { f.mulAddGo(dst, src, factor) }
func (f *Field) fft(data []byte, half int, factors []uint16)  { f.fftGo(data, half, factors) }
func (f *Field) ifft(data []byte, half int, factors []uint16) { f.ifftGo(data, half, factors) }

var (
	twoLayerKernels map[kernel]*twoLayers
	runKernels      map[kernel]*runs
)
