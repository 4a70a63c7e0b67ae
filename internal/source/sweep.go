package source

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
)

// A Sweep does what [Source.Hash] does, out of a reading of the block space that has another
// purpose. Of all its readers, the one that is furthest on moves it. It is safe for concurrent use.
type Sweep struct {
	source *Source
	use    func(p []byte, offset int64) error
	size   int64

	position atomic.Int64
	done     chan struct{}

	mu      sync.Mutex
	blocks  *Blocks
	hasher  streamHasher
	failure error
}

// NewSweep returns one for a source that was laid by [Files.Lay]. It gives all of the block space
// to a function, in order. Call Finish after use.
func (s *Source) NewSweep(withDigests bool, use func(p []byte, offset int64) error) *Sweep {
	w := &Sweep{source: s, use: use, size: s.Tree.Blocks * int64(s.Tree.BlockSize), done: make(chan struct{}), blocks: s.Blocks()}
	w.hasher = streamHasher{source: s, checker: s.Tree.NewChecker()}
	if withDigests {
		w.hasher.checker = s.Tree.NewDigestingChecker()
		w.hasher.digests = make([]fingerprint.Digest, len(s.Tree.Entries))
	}
	return w
}

// A SweepReader is like [Blocks].
type SweepReader struct {
	sweep *Sweep
	own   *Blocks
}

// Blocks returns a new reader of the block space.
func (w *Sweep) Blocks() SweepReader { return SweepReader{sweep: w, own: w.source.Blocks()} }

// ReadAt fills p.
func (r SweepReader) ReadAt(p []byte, offset int64) (int, error) {
	if isNext, err := r.sweep.advance(p, offset); isNext {
		return len(p), err
	}
	return r.own.ReadAt(p, offset)
}

// Close fails if a file has changed.
func (r SweepReader) Close() error { return r.own.Close() }

// advance fills p, if that is what the sweep reads next.
func (w *Sweep) advance(p []byte, offset int64) (isNext bool, _ error) {
	if w.position.Load() != offset || offset >= w.size {
		return false, nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.position.Load() != offset:
		return false, nil
	case w.failure != nil:
		return true, w.failure
	}
	w.failure = w.step(p, offset)
	if w.failure == nil {
		w.position.Add(int64(len(p)))
	}
	if w.failure != nil || w.position.Load() >= w.size {
		close(w.done)
	}
	return true, w.failure
}

func (w *Sweep) step(p []byte, offset int64) error {
	if _, err := w.blocks.ReadAt(p, offset); err != nil {
		return err
	}
	p = p[:min(int64(len(p)), w.size-offset)]
	if err := w.hasher.take(p, offset); err != nil {
		return err
	}
	return w.use(p, offset)
}

// Finish returns when all is hashed, with the files' digests if those were asked for. It waits
// for the readers to get there, for ever if they stop, until hurry is closed. Then it reads the rest itself.
func (w *Sweep) Finish(ctx context.Context, hurry <-chan struct{}) ([]fingerprint.Digest, error) {
	select {
	case <-w.done:
	case <-ctx.Done():
	case <-hurry:
		w.readOn(ctx)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	closing := w.blocks.Close()
	if w.failure == nil {
		w.failure = errors.Join(ctx.Err(), closing)
	}
	return w.hasher.digests, w.failure
}

func (w *Sweep) readOn(ctx context.Context) {
	const bytes = 256 << 10
	blockSize := w.source.Tree.BlockSize
	buf := make([]byte, max(bytes/blockSize, 1)*blockSize)
	for ctx.Err() == nil && !parallel.IsClosed(w.done) {
		_, _ = w.advance(buf, w.position.Load()) // a failure is kept
	}
}

// A streamHasher describes the files from the block space, which it is given in order.
type streamHasher struct {
	source  *Source
	checker *inputset.Checker
	digests []fingerprint.Digest // by entry; may be nil

	entry, span int                 // the next to be finished
	describer   *inputset.Describer // nil between files
}

// take finishes every file whose span ends in p, and those after it that have none.
func (h *streamHasher) take(p []byte, offset int64) error {
	entries := h.source.Tree.Entries
	end := offset + int64(len(p))
	for ; h.entry < len(entries); h.entry++ {
		if entries[h.entry].Kind != inputset.File {
			continue
		}
		if h.describer == nil {
			h.describer = h.checker.Begin(&entries[h.entry])
		}
		var inBlocks int64
		if spans := h.source.spans[h.span:]; len(spans) > 0 && spans[0].Entry == h.entry {
			span := spans[0]
			from := min(max(span.Offset, offset), end)
			_, _ = h.describer.Write(p[from-offset : min(span.End(), end)-offset])
			if span.End() > end {
				return nil
			}
			inBlocks = span.Length
			h.span++
		}
		if err := h.finishFile(inBlocks); err != nil {
			return err
		}
	}
	return nil
}

// finishFile reads the few last bytes that are in no block.
func (h *streamHasher) finishFile(inBlocks int64) error {
	if size := h.source.Tree.Entries[h.entry].Size; size > inBlocks || size == 0 {
		f, err := h.source.files.Open(h.entry)
		if err != nil {
			return err
		}
		tail := make([]byte, size-inBlocks)
		if err := f.Fill(tail, inBlocks); err != nil {
			return errors.Join(err, f.file.Close())
		}
		if err := f.Close(); err != nil {
			return err
		}
		_, _ = h.describer.Write(tail)
	}
	h.describer.End()
	h.describer = nil
	if h.digests != nil {
		h.digests[h.entry] = h.checker.Digest()
	}
	return nil
}
