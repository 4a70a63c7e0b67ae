package codec

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/par3cast/par3cast/internal/erasure"
	"github.com/par3cast/par3cast/internal/parallel"
)

// A Budget bounds one computation.
type Budget struct {
	Memory  int64 // in bytes
	Workers int   // zero means one a core
}

// A band is the bytes of every stripe that one pass works on: the whole blocks
// of neighbouring cohorts, or a part of one cohort's.
type band struct {
	cohort, cohorts int
	from, each      int // the range within each block
}

func (b band) width() int { return b.cohorts * b.each }

// of returns one cohort's part of the band's bytes.
func (b band) of(cohort int, data []byte) []byte { return data[(cohort-b.cohort)*b.each:][:b.each] }

// divide cuts a band at an offset in the stripe, which is between two cohorts unless there is only one.
func (s *Set) divide(b band, offset int) (before, after band) {
	before, after = b, b
	if s.Cohorts == 1 {
		before.each = min(max(offset-b.from, 0), b.each)
		after.from += before.each
		after.each -= before.each
		return before, after
	}
	before.cohorts = min(max(offset/s.BlockSize-b.cohort, 0), b.cohorts)
	after.cohort += before.cohorts
	after.cohorts -= before.cohorts
	return before, after
}

// Narrow bands stay in the processor's cache, and wide ones make long reads. A
// large set is likely read from a disk, so its bands are as wide as memory allows.
const (
	narrowBand  = 8 << 10
	cachedBand  = 12 << 20 // all of its rows
	largeSet    = 512 << 20
	mostWorkers = 4
	// diskReaders keep a disk busy, which cannot foresee reads that are a stripe apart.
	diskReaders = 16
)

// A worker takes one band at a time, and may spread it over several cores.
type worker struct {
	engine         erasure.Engine
	rowBuf, solved []byte
}

// A rowAdder adds a band of all the inputs to the same band of some rows.
type rowAdder func(rows []erasure.Block) error

// eachBand runs task on all bands from an offset in the stripe on. They are narrow
// enough that so many rows for each worker fit the budget.
func (s *Set) eachBand(budget Budget, rows, from int, task func(*worker, band) error) error {
	rows = max(rows, 1)
	cores := parallel.Workers(budget.Workers)
	count := min(cores, mostWorkers)
	width := budget.Memory / int64(count*rows)
	if s.Size() < largeSet {
		width = min(width, int64(max(narrowBand, cachedBand/rows)))
	}
	var bands []band
	for _, b := range s.bands(width, count) {
		if _, rest := s.divide(b, from); rest.width() > 0 {
			bands = append(bands, rest)
		}
	}
	workers := make([]worker, min(count, len(bands)))
	for i := range workers {
		workers[i].engine.Workers = cores / len(workers)
	}
	return parallel.Try(len(workers), len(bands), func(w, i int) error { return task(&workers[w], bands[i]) })
}

// bands divides the stripes into bands of up to width bytes.
func (s *Set) bands(width int64, workers int) (bands []band) {
	cohorts := int(width / int64(s.BlockSize))
	each := s.BlockSize
	switch {
	case cohorts == 0: // not even one block fits
		const vectorSymbols = 64 // the widest kernel takes this many at once
		granule := vectorSymbols * s.symbolSize()
		cohorts = 1
		each = max(int(width)/granule, 1) * granule
	case s.Size() < largeSet: // every worker gets as many bands, of one width
		passes := ceilDiv(int64(s.Cohorts), int64(cohorts*workers)) * int64(workers)
		cohorts = int(ceilDiv(int64(s.Cohorts), passes))
	}
	for cohort := 0; cohort < s.Cohorts; cohort += cohorts {
		for from := 0; from < s.BlockSize; from += each {
			bands = append(bands, band{
				cohort: cohort, cohorts: min(cohorts, s.Cohorts-cohort),
				from: from, each: min(each, s.BlockSize-from),
			})
		}
	}
	return bands
}

// offset is where the band starts in a stripe of blocks or rows.
func (s *Set) offset(b band, stripe int) int64 {
	return int64(s.index(b.cohort, stripe))*int64(s.BlockSize) + int64(b.from)
}

func (s *Set) readers() int {
	if s.Size() >= largeSet {
		return diskReaders
	}
	return 1
}

// inputs reads a band of the block space.
func (s *Set) inputs(ctx context.Context, blocks io.ReaderAt, b band) erasure.Source {
	return func(first, count int, buf []byte) ([]byte, error) {
		step := b.width()
		if int64(step) == s.StripeSize() {
			step *= count
		}
		err := parallel.Try(s.readers(), len(buf)/step, func(_, i int) error {
			return ReadPadded(blocks, buf[i*step:][:step], s.offset(b, first+i))
		})
		return buf, cmp.Or(err, ctx.Err())
	}
}

// ReadPadded fills p, with zeros past the end of r.
func ReadPadded(r io.ReaderAt, p []byte, offset int64) error {
	n, err := r.ReadAt(p, offset)
	clear(p[n:])
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// carve cuts *buf into blocks with any content, and replaces it if it is too small.
func carve(buf *[]byte, indexes []int, width int) []erasure.Block {
	if len(*buf) < len(indexes)*width {
		*buf = make([]byte, len(indexes)*width)
	}
	blocks := make([]erasure.Block, len(indexes))
	for i, index := range indexes {
		blocks[i] = erasure.Block{Index: index, Data: (*buf)[i*width:][:width]}
	}
	return blocks
}
