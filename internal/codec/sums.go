package codec

import (
	"cmp"
	"context"
	"io"
	"math/bits"
	"slices"

	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/hugepage"
	"github.com/par3cast/par3cast/internal/parallel"
)

const (
	// LeastSummed is the size from which on a set is worth its Sums. A smaller one is read
	// again from the system's cache.
	LeastSummed = 16 << 20

	// cachedWindow is the size up to which a window is still in the processor's cache when it is full.
	cachedWindow = 12 << 20
	// A short window makes short transforms, and each is added to all of the sums. So a
	// window is lengthened to leastWindow stripes, or to one for every few rows.
	leastWindow   = 64
	rowsPerStripe = 3
)

// A SumsPlan says how much of each stripe can be summed in some memory.
type SumsPlan struct {
	set       *Set
	layout    erasure.Layout
	stripes   int   // in a window
	covered   int   // the first bytes of each stripe
	finishing int64 // the memory in which the workers turn sums into rows
}

// PlanSums plans for some rows of every cohort. Where it has no transform, a plan covers nothing.
func (s *Set) PlanSums(rows []int, memory int64) SumsPlan {
	if s.code == nil {
		return SumsPlan{set: s}
	}
	window := max(int(cachedWindow/s.StripeSize()), len(rows)/rowsPerStripe, leastWindow)
	window = 1 << (bits.Len(uint(min(window, s.Inputs()))) - 1)
	layout, ok := s.code.LayOut(rows, window)
	if !ok {
		return SumsPlan{set: s}
	}
	granule := int64(s.BlockSize)
	if s.Cohorts == 1 {
		granule = narrowBand
	}
	finishing := int64(len(rows)) * min(int64(finishers(0))*narrowBand, s.StripeSize())
	// Packing adds up to a unit to each band, which is far under a sixteenth.
	affordable := max(memory-memory/16-finishing, 0) / int64(layout.Values()+window)
	covered := s.StripeSize()
	if affordable < covered {
		covered = affordable / granule * granule
	}
	return SumsPlan{set: s, layout: layout, stripes: window, covered: int(covered), finishing: finishing}
}

// IsWhole reports whether the blocks need not be read again.
func (p SumsPlan) IsWhole() bool { return int64(p.covered) == p.set.StripeSize() }

func finishers(workers int) int { return min(parallel.Workers(workers), mostWorkers) }

// Memory returns the bytes that the sums take at their peak.
func (p SumsPlan) Memory() int64 { return p.held() + p.finishing }

// held is the size of the window and of the sums themselves.
func (p SumsPlan) held() int64 {
	size := int64(p.stripes) * int64(p.covered)
	for _, b := range p.bands() {
		size += int64(p.layout.Size(b.width()))
	}
	return size
}

// bands are narrow, so that many workers can share them.
func (p SumsPlan) bands() (bands []band) {
	if p.covered == 0 {
		return nil
	}
	for _, b := range p.set.bands(narrowBand, mostWorkers) {
		if covered, _ := p.set.divide(b, p.covered); covered.width() > 0 {
			bands = append(bands, covered)
		}
	}
	return bands
}

// Sums compute rows while the blocks go by for another purpose. The blocks gather in a window
// of some stripes, which moves on with them. What comes behind it is read again at the end.
// Only one goroutine may use them at a time.
type Sums struct {
	SumsPlan
	parts   []summedBand
	workers []worker

	window []byte // the covered bytes of its stripes
	first  int    // stripe
	filled int    // bytes; the rest has any content

	from      int64    // the offset at which summing began; what lies before it is read at the end
	missed    []extent // what came behind the window, and is read at the end too
	isSpoiled bool
}

type summedBand struct {
	band
	sums *erasure.Sums
}

// An extent is a range of the block space.
type extent struct{ from, to int64 }

// mostMissed bounds the extents that are remembered.
const mostMissed = 1 << 16

// Start returns empty sums, to which all from an offset on is to be added.
func (p SumsPlan) Start(from int64, workers int) *Sums {
	memory := hugepage.Make(int(p.held()))
	s := &Sums{SumsPlan: p, from: from, workers: make([]worker, parallel.Workers(workers))}
	for i := range s.workers {
		s.workers[i].engine.Workers = 1
	}
	for _, b := range p.bands() {
		size := p.layout.Size(b.width())
		s.parts = append(s.parts, summedBand{band: b, sums: s.workers[0].engine.NewSums(p.layout, b.width(), memory[:size])})
		memory = memory[size:]
	}
	s.window = memory
	return s
}

// Add takes bytes of the block space. Those that it is never given are zeros. It is quick if
// offsets mostly rise. No byte may come twice, unless [Sums.MayRepeat] says so.
func (s *Sums) Add(p []byte, offset int64) {
	if early := min(s.from-offset, int64(len(p))); early > 0 {
		p = p[early:]
		offset += early
	}
	end := offset + int64(len(p))
	if end > s.set.Size() {
		s.isSpoiled = true
	}
	if s.isSpoiled || s.covered == 0 {
		return
	}
	if late := min(s.windowStart(), end) - offset; late > 0 {
		s.miss(extent{from: offset, to: offset + late})
		p = p[late:]
		offset += late
	}
	s.gather(p, offset)
}

// MayRepeat reports whether bytes at an offset can come again without being summed twice.
func (s *Sums) MayRepeat(offset int64) bool { return offset < s.from || offset >= s.windowStart() }

func (s *Sums) windowStart() int64 { return int64(s.first) * s.set.StripeSize() }

func (s *Sums) miss(e extent) {
	switch last := len(s.missed) - 1; {
	case last >= 0 && s.missed[last].to == e.from:
		s.missed[last].to = e.to
	case len(s.missed) < mostMissed:
		s.missed = append(s.missed, e)
	default:
		s.isSpoiled = true
	}
}

// gather copies bytes that are not behind the window.
func (s *Sums) gather(p []byte, offset int64) {
	stripeSize := s.set.StripeSize()
	for len(p) > 0 {
		stripe := int(offset / stripeSize)
		within := offset % stripeSize
		n := min(int64(len(p)), stripeSize-within)
		if stripe >= s.first+s.stripes {
			s.flush()
			s.first = stripe / s.stripes * s.stripes
		}
		if wanted := min(n, int64(s.covered)-within); wanted > 0 {
			at := (stripe-s.first)*s.covered + int(within)
			s.fillUpTo(at)
			s.filled = max(s.filled, at+copy(s.window[at:], p[:wanted]))
		}
		p = p[n:]
		offset += n
	}
}

func (s *Sums) fillUpTo(end int) {
	if s.filled < end {
		clear(s.window[s.filled:end])
		s.filled = end
	}
}

// flush adds the window to the sums, and empties it.
func (s *Sums) flush() {
	if s.filled == 0 {
		return
	}
	count := (s.filled + s.covered - 1) / s.covered
	s.fillUpTo(count * s.covered)
	parallel.Do(len(s.workers), len(s.parts), func(w, i int) {
		part := s.parts[i]
		inputs := erasure.Inputs{First: s.first, Count: count, Data: s.window[s.set.offset(part.band, 0):], Stride: s.covered}
		s.workers[w].engine.Add(part.sums, inputs)
	})
	s.filled = 0
}

// serves reports whether the sums give some rows of a set, which may have fewer blocks than the one that was planned for.
func (s *Sums) serves(set *Set, rows []int) bool {
	if s == nil || s.isSpoiled || s.covered == 0 {
		return false
	}
	planned := s.set
	hasSameMatrix := set.Code == planned.Code && set.Cohorts == planned.Cohorts && set.Inputs() > 1 &&
		(set.Code == Cauchy || set.Rows == planned.Rows)
	return hasSameMatrix && !slices.ContainsFunc(rows, func(row int) bool { return row >= planned.Rows || !s.layout.Has(row) })
}

// finish reads what was missed, and then runs a task on each band. That uses the sums up.
func (s *Sums) finish(ctx context.Context, blocks io.ReaderAt, task func(*worker, band, rowAdder) error) error {
	if err := s.catchUp(ctx, blocks); err != nil {
		return err
	}
	return parallel.Try(finishers(len(s.workers)), len(s.parts), func(i, part int) error {
		w := &s.workers[i]
		add := func(rows []erasure.Block) error {
			w.engine.Finish(s.parts[part].sums, rows)
			return ctx.Err()
		}
		return task(w, s.parts[part].band, add)
	})
}

func (s *Sums) catchUp(ctx context.Context, blocks io.ReaderAt) error {
	s.flush()
	s.first = 0
	missed := slices.Concat([]extent{{to: s.from}}, s.missed)
	slices.SortFunc(missed, func(a, b extent) int { return cmp.Compare(a.from, b.from) })
	buf := make([]byte, longestWrite)
	for _, e := range missed {
		for at := e.from; at < e.to; at += int64(len(buf)) {
			piece := buf[:min(int64(len(buf)), e.to-at)]
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := ReadPadded(blocks, piece, at); err != nil {
				return err
			}
			s.gather(piece, at)
		}
	}
	s.flush()
	return nil
}

// free lets go of the memory of sums, which may be nil.
func (s *Sums) free() {
	if s != nil {
		*s = Sums{SumsPlan: s.SumsPlan, isSpoiled: true}
	}
}
