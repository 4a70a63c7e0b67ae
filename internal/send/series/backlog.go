package series

import (
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/parallel"
)

// chunkSize is the most that one Read brings.
const chunkSize = 256 << 10

// A backlog holds the part of a stream that has been read, and is still needed. Its
// chunks are used again, so it makes no garbage and never exceeds its capacity.
type backlog struct {
	capacity int           // in chunks
	portion  int64         // so many fresh bytes are news
	news     chan struct{} // has a token when a piece may be due
	freed    chan struct{} // has a token when there may be room again

	mu     sync.Mutex
	chunks [][]byte
	spare  [][]byte
	start  int64 // the stream's offset of the first chunk
	state  inflow
}

// An inflow is the state of a backlog's input.
type inflow struct {
	cut, end    int64     // the offsets between which the bytes are fresh: in no piece yet
	first, last time.Time // when those came
	full        bool      // nothing more can be read for now
	atEnd       bool
	err         error
}

func newBacklog(capacity, portion int64) *backlog {
	return &backlog{
		capacity: int(max(capacity/chunkSize, 2)),
		portion:  portion,
		news:     make(chan struct{}, 1),
		freed:    make(chan struct{}, 1),
	}
}

// readFrom reads until the stream or ctx ends. Nothing can interrupt a Read, so
// nobody waits for it to return.
func (b *backlog) readFrom(ctx context.Context, r io.Reader) {
	for ctx.Err() == nil {
		space := b.claimSpace()
		if space == nil {
			parallel.Notify(b.news)
			_ = parallel.Await(ctx, b.freed) // the loop looks at ctx
			continue
		}
		n, err := r.Read(space)
		b.add(n, err)
		if err != nil {
			return
		}
	}
}

// claimSpace returns where the next bytes go, or nil if the backlog is full, or is
// further ahead than the next piece.
func (b *backlog) claimSpace() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.state.end-b.state.cut > b.portion {
		return nil
	}
	held := b.state.end - b.start
	if held == int64(len(b.chunks))*chunkSize {
		if len(b.chunks) == b.capacity {
			b.state.full = true
			return nil
		}
		b.chunks = append(b.chunks, b.newChunk())
	}
	return b.chunks[held/chunkSize][held%chunkSize:]
}

func (b *backlog) newChunk() []byte {
	last := len(b.spare) - 1
	if last < 0 {
		return make([]byte, chunkSize)
	}
	chunk := b.spare[last]
	b.spare = b.spare[:last]
	return chunk
}

func (b *backlog) add(n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	s := &b.state
	before := s.end - s.cut
	if n > 0 {
		s.end += int64(n)
		s.last = time.Now()
	}
	if before == 0 {
		s.first = s.last
	}
	s.atEnd = err == io.EOF //nolint:errorlint // an error that wraps it says that the stream broke off
	if !s.atEnd {
		s.err = err
	}
	if err != nil || before == 0 || before < b.portion && s.end-s.cut >= b.portion {
		parallel.Notify(b.news)
	}
}

func (b *backlog) inflow() inflow {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.state
}

// cut returns the next n fresh bytes. They are valid until they are released.
func (b *backlog) cut(n int64) *io.SectionReader {
	b.mu.Lock()
	defer b.mu.Unlock()
	from := b.state.cut - b.start
	b.state.cut += n
	parallel.Notify(b.freed)
	held := chunked(slices.Clone(b.chunks[from/chunkSize : (from+n+chunkSize-1)/chunkSize]))
	return io.NewSectionReader(held, from%chunkSize, n)
}

// release says that the stream before an offset is no longer needed.
func (b *backlog) release(before int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	n := (before - b.start) / chunkSize
	if n == 0 {
		return
	}
	b.spare = append(b.spare, b.chunks[:n]...)
	b.chunks = slices.Delete(b.chunks, 0, int(n))
	b.start += n * chunkSize
	b.state.full = false
	parallel.Notify(b.freed)
}

// chunked reads whole chunks as one.
type chunked [][]byte

func (c chunked) ReadAt(p []byte, offset int64) (done int, _ error) {
	for done < len(p) {
		at := offset + int64(done)
		done += copy(p[done:], c[at/chunkSize][at%chunkSize:])
	}
	return done, nil
}
