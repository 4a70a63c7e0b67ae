package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/packetio"
)

// A supply makes the packets of one set, for any number of destinations.
//
// It counts in stripes, of one block for each cohort: first those of the Data
// packets, then every row of the matrix, then round again.
type supply struct {
	*codec.Set
	blocks func() (_ io.ReaderAt, closer func() error)
	budget codec.Budget

	// root is set before known is closed.
	root  packetio.Ref
	known <-chan struct{}

	rows     *spool
	encoded  atomic.Int64
	ahead    int64         // the rows that the first pass computes, at the least
	planned  int64         // the rows that all rounds take
	firstRow int64         // the row that counts as 0; after the last comes the real one
	encoding chan struct{} // holds a token during a pass
}

// A stretch is a range of stripes.
type stretch struct{ from, to int64 }

// A segment is consecutive Data or Recovery packets.
type segment struct {
	recovery     bool
	first, count int64
}

func (s *supply) segments(r stretch) iter.Seq[segment] {
	return func(yield func(segment) bool) {
		inputs, cohorts := int64(s.Inputs()), int64(s.Cohorts)
		for at := r.from; at < r.to && s.Blocks > 0; {
			stripe, end, limit := at%(inputs+int64(s.Rows)), inputs, s.Blocks
			recovery := stripe >= inputs
			if recovery {
				stripe, end, limit = stripe-inputs, int64(s.Rows), int64(s.Rows)*cohorts
			}
			n := min(end-stripe, r.to-at)
			if !yield(segment{recovery, stripe * cohorts, min(n*cohorts, limit-stripe*cohorts)}) {
				return
			}
			at += n
		}
	}
}

func (s *supply) packets(r stretch) (n int64) {
	for seg := range s.segments(r) {
		n += seg.count
	}
	return n
}

// rowsFor is how many rows a stretch reaches.
func (s *supply) rowsFor(r stretch) int64 { return min(max(r.to-int64(s.Inputs()), 0), int64(s.Rows)) }

// produce fills a stream with a stretch.
func (s *supply) produce(ctx context.Context, to *stream, r stretch) error {
	for seg := range s.segments(r) {
		if err := s.produceSegment(ctx, to, seg); err != nil {
			return err
		}
	}
	return nil
}

func (s *supply) produceSegment(ctx context.Context, to *stream, seg segment) error {
	selection := s.Range(s.rows, seg.first, seg.count)
	if selection.Base = 0; seg.recovery {
		if err := s.encode(ctx, (seg.first+seg.count)/int64(s.Cohorts)); err != nil {
			return err
		}
		wrap, cohorts := s.Recovery(s.root), int64(s.Cohorts)
		return to.fill(ctx, selection, func(packets *packetio.Builder, index int64, block []byte) {
			wrap(packets, (index+s.firstRow*cohorts)%(int64(s.Rows)*cohorts), block)
		})
	}
	var closer func() error
	selection.Store, closer = s.blocks()
	return cmp.Or(to.fill(ctx, selection, s.Data()), closer())
}

// encode makes sure that so many rows are there. Each pass reads all the blocks,
// so it computes more than was asked for.
func (s *supply) encode(ctx context.Context, rows int64) error {
	if err := parallel.Await(ctx, s.known); err != nil || s.encoded.Load() >= rows {
		return err
	}
	select {
	case s.encoding <- struct{}{}:
		defer func() { <-s.encoding }()
	case <-ctx.Done():
		return ctx.Err()
	}
	have := s.encoded.Load()
	if have >= rows {
		return nil
	}
	if rows > max(s.ahead, s.planned) {
		rows += rows/2 + 16
	} else if rows > s.ahead {
		rows = s.planned
	}
	rows = min(max(rows, s.ahead), int64(s.Rows))
	blocks, closer := s.blocks()
	if err := s.rows.reserve(rows * s.StripeSize()); err != nil {
		return errors.Join(err, closer())
	}
	var err error
	for count := int64(0); have < rows && err == nil; have += count {
		first := (s.firstRow + have) % int64(s.Rows)
		count = min(rows-have, int64(s.Rows)-first)
		err = s.Encode(ctx, io.NewOffsetWriter(s.rows, have*s.StripeSize()), blocks, int(first), int(count), s.budget)
	}
	if err := cmp.Or(err, closer()); err != nil {
		return err
	}
	s.encoded.Store(rows)
	return nil
}

// A spool keeps its first bytes in memory, and the rest in a temporary file.
type spool struct {
	inMemory int64
	memory   codec.Memory
	file     atomic.Pointer[os.File]
}

// reserve must come before any write beyond the bytes in memory.
func (s *spool) reserve(size int64) error {
	if size <= s.inMemory || s.file.Load() != nil {
		return nil
	}
	f, err := os.CreateTemp("", "par3cast-")
	if err != nil {
		return fmt.Errorf("the recovery blocks need a temporary file: %w", err)
	}
	_ = os.Remove(f.Name()) // where this works, not even a kill leaves the file behind
	s.file.Store(f)
	return nil
}

func (s *spool) ReadAt(p []byte, offset int64) (int, error) {
	n, _ := s.memory.ReadAt(p[:s.split(p, offset)], offset)
	f := s.file.Load()
	if n == len(p) {
		return n, nil
	} else if f == nil {
		return n, io.EOF
	}
	more, err := f.ReadAt(p[n:], offset+int64(n)-s.inMemory)
	return n + more, err
}

func (s *spool) WriteAt(p []byte, offset int64) (int, error) {
	n, _ := s.memory.WriteAt(p[:s.split(p, offset)], offset)
	if n == len(p) {
		return n, nil
	}
	more, err := s.file.Load().WriteAt(p[n:], offset+int64(n)-s.inMemory)
	return n + more, err
}

func (s *spool) split(p []byte, offset int64) int64 {
	return min(max(s.inMemory-offset, 0), int64(len(p)))
}

func (s *spool) discard() {
	if f := s.file.Load(); f != nil {
		_, _ = f.Close(), os.Remove(f.Name()) // its content is no longer wanted
	}
}
