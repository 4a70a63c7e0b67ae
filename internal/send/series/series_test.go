package series

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
)

// A model is a Destination that takes its time over each transfer, and keeps the content.
type model struct {
	portion int64
	share   float64
	send    func(ctx context.Context, sequence uint64) error

	mu             sync.Mutex
	content        map[uint64][]byte
	underWay, most int
	since          time.Time
	ended          bool
}

func newModel(portion int64, share float64, each time.Duration) *model {
	send := func(ctx context.Context, _ uint64) error {
		select {
		case <-time.After(each):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return &model{portion: portion, share: share, send: send, content: map[uint64][]byte{}}
}

func (m *model) String() string                   { return "model" }
func (m *model) Capacity() Capacity               { return Capacity{Portion: m.portion} }
func (m *model) Begin(context.Context, *Position) {}

func (m *model) End() error {
	m.ended = true
	return nil
}

func (m *model) Stalled() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.underWay == 0 {
		return 0
	}
	return time.Since(m.since)
}

func (m *model) Plan(t Transfer, at Slot) (Planned, error) {
	sequence := at.Sequence
	m.mu.Lock()
	defer m.mu.Unlock()
	m.underWay++
	m.most = max(m.most, m.underWay)
	m.since = time.Now()
	return Planned{Share: m.share, Send: func(ctx context.Context) error {
		err := m.send(ctx, sequence)
		var content []byte
		if t.Files != nil { // read late, to see that it was kept
			_, size := t.Files.Totals()
			content = make([]byte, size)
			file, _ := t.Files.Open(0)
			_ = file.Fill(content, 0)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		m.underWay--
		m.content[sequence] = content
		return err
	}}, nil
}

func (m *model) stream() (all []byte) {
	for sequence := range uint64(len(m.content)) {
		all = append(all, m.content[sequence]...)
	}
	return all
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func runPipe(ctx context.Context, stream io.Reader, memory int64, to ...Destination) (*Pipe, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	pipe := NewPipe(ctx, 1, stream, to, memory)
	return pipe, Run(ctx, pipe, to, Options{Emit: func(report.Event) {}})
}

func TestPipeGivesAllTheSameStreamInBoundedMemory(t *testing.T) {
	const memory = 4 * chunkSize
	for _, size := range []int{0, 1, chunkSize, 3_000_001} {
		synctest.Test(t, func(t *testing.T) {
			data := noise(size)
			quick, slow := newModel(100_000, 0.01, time.Second), newModel(300_000, 1, 2*time.Second)
			pipe, err := runPipe(t.Context(), iotest.HalfReader(bytes.NewReader(data)), memory, quick, slow)
			if err != nil || !bytes.Equal(quick.stream(), data) || !bytes.Equal(slow.stream(), data) || !quick.ended || !slow.ended {
				t.Errorf("%d bytes: got %v, with %d and %d", size, err, len(quick.stream()), len(slow.stream()))
			}
			if chunks := len(pipe.backlog.chunks) + len(pipe.backlog.spare); chunks*chunkSize > memory || slow.most > 1 {
				t.Errorf("%d bytes took %d chunks, and %d overlapped on a full link", size, chunks, slow.most)
			}
		})
	}
}

func TestNoMoreOverlapThanAReceiverTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		to := newModel(1000, 0.001, time.Second)
		if _, err := runPipe(t.Context(), bytes.NewReader(noise(100_000)), 1<<20, to); err != nil || to.most != MostOverlapping {
			t.Errorf("got %v, and %d overlapped", err, to.most)
		}
	})
}

func TestStalledDestinationIsLeftOnlyIfItHoldsUpAnother(t *testing.T) {
	for size, wantLeft := range map[int]bool{chunkSize: false, 10 * chunkSize: true} {
		synctest.Test(t, func(t *testing.T) {
			data := noise(size)
			healthy, stalled := newModel(chunkSize, 1, time.Millisecond), newModel(chunkSize, 1, time.Minute)
			_, err := runPipe(t.Context(), bytes.NewReader(data), 4*chunkSize, healthy, stalled)
			if _, left := errors.AsType[*StalledError](err); left != wantLeft || !bytes.Equal(healthy.stream(), data) {
				t.Errorf("%d bytes: got %v", size, err)
			}
		})
	}
}

// A repeater is a Source of independent transfers, each offered until it has left.
type repeater struct{ left, underWay int }

func (r *repeater) Changed() <-chan struct{} { return nil }
func (r *repeater) Update()                  {}
func (r *repeater) Ended(int) (bool, error)  { return r.left == 0, nil }

func (r *repeater) Next(int, Room) (Transfer, bool) {
	if r.underWay == r.left {
		return Transfer{}, false
	}
	r.underWay++
	return Transfer{Done: func(err error) {
		r.underWay--
		if err == nil {
			r.left--
		}
	}}, true
}

func TestFailedDestinationRestsAndIsReportedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tries atomic.Int64
		back, to := time.Now().Add(time.Minute), newModel(1, 1, 0)
		to.send = func(context.Context, uint64) error {
			tries.Add(1)
			if time.Now().Before(back) {
				return link.ErrUnavailable
			}
			return nil
		}
		var events []report.Event
		err := Run(t.Context(), &repeater{left: 3}, []Destination{to}, Options{Emit: func(e report.Event) { events = append(events, e) }})
		if late := time.Since(back); err != nil || len(events) != 2 || tries.Load() > 12 || late > 16*time.Second {
			t.Errorf("got %v after %d tries, %v late, with %v", err, tries.Load(), late, events)
		}
	})
}
