package gfvec

// Layers are the factors of two layers of butterflies on the four quarters of
// some packed data: one between its halves, and then one inside each half.
type Layers [3]uint16

// twoLayers are the kernels that do both in one trip through memory, for narrow
// factors. The fourth factor is the scale of ifftAdd.
type twoLayers struct {
	fft, ifft, ifftAdd func(dst, src []byte, factors [4]uint16, table *[513][128]byte)
}

func (f *Field) takesOneTrip(data []byte, l Layers, scale uint16) bool {
	return wholeUnits(len(data)/4) && f.twoLayers != nil && int(max(l[0], l[1], l[2], scale)) < f.narrowBelow
}

// FFT2 sets dst to src after two layers. They are the same, or do not overlap.
func (f *Field) FFT2(dst, src []byte, l Layers) {
	dst = dst[:len(src)]
	if f.takesOneTrip(src, l, 0) {
		f.twoLayers.fft(dst, src, [4]uint16{l[0], l[1], l[2]}, &f.factors)
		return
	}
	f.FFTRuns(dst, src, l.runs(len(src)))
}

// IFFT2 undoes FFT2, in place.
func (f *Field) IFFT2(data []byte, l Layers) {
	if f.takesOneTrip(data, l, 0) {
		f.twoLayers.ifft(data, data, [4]uint16{l[0], l[1], l[2]}, &f.factors)
		return
	}
	f.IFFTRuns(data, l.runs(len(data)))
}

// IFFT2Add is IFFT2 of src and then MulAdd, but leaves src with any content.
func (f *Field) IFFT2Add(dst, src []byte, l Layers, scale uint16) {
	if f.takesOneTrip(src, l, scale) {
		f.twoLayers.ifftAdd(dst[:len(src)], src, [4]uint16{l[0], l[1], l[2], scale}, &f.factors)
		return
	}
	f.IFFT2(src, l)
	f.MulAdd(dst, src, scale)
}
