package gfvec

// Runs are two layers of butterflies on consecutive runs of four parts each. A run has
// an Outer factor between its halves, and two Inner ones.
type Runs struct {
	Part         int // in bytes
	Outer, Inner []uint16
}

func (l *Layers) runs(bytes int) Runs { return Runs{Part: bytes / 4, Outer: l[:1], Inner: l[1:]} }

func (r Runs) size() int { return 4 * r.Part * len(r.Outer) }

// runs are the kernels that do both layers in one trip through memory, for any factors.
type runs struct{ fft, ifft, packIFFT runsKernel }

// A runsKernel finds the parts of src a stride apart.
type runsKernel func(dst, src []byte, part, stride int, outer, inner []uint16, table *[513][128]byte, narrowBelow int)

func (f *Field) hasKernelFor(r Runs) bool { return f.runs != nil && r.size() > 0 && r.Part%Unit == 0 }

// call checks the bounds that the assembly does not.
func (f *Field) call(kernel runsKernel, dst, src []byte, stride int, r Runs) {
	lastPart := (4*len(r.Outer) - 1) * stride
	kernel(dst[:r.size()], src[:lastPart+r.Part], r.Part, stride, r.Outer, r.Inner[:2*len(r.Outer)], &f.factors, f.narrowBelow)
}

// FFTRuns sets dst to src after the layers. They are the same, or do not overlap.
func (f *Field) FFTRuns(dst, src []byte, r Runs) {
	if f.hasKernelFor(r) {
		f.call(f.runs.fft, dst, src, r.Part, r)
		return
	}
	copy(dst, src[:r.size()])
	f.FFT(dst, 2*r.Part, r.Outer)
	f.FFT(dst, r.Part, r.Inner)
}

// IFFTRuns undoes FFTRuns, in place.
func (f *Field) IFFTRuns(data []byte, r Runs) {
	if f.hasKernelFor(r) {
		f.call(f.runs.ifft, data, data, r.Part, r)
		return
	}
	f.IFFT(data, r.Part, r.Inner)
	f.IFFT(data, 2*r.Part, r.Outer)
}

// PackIFFTRuns is Pack of each part and then IFFTRuns. The parts are plain rows, a stride apart in src.
func (f *Field) PackIFFTRuns(dst, src []byte, stride int, r Runs) {
	if f.hasKernelFor(r) {
		f.call(f.runs.packIFFT, dst, src, stride, r)
		return
	}
	const rowsAhead = 2
	width := r.Part
	r.Part = PackedSize(width)
	for i := range 4 * len(r.Outer) {
		f.packFetching(dst[i*r.Part:], src[i*stride:][:width], rowsAhead*stride)
	}
	f.IFFTRuns(dst, r)
}
