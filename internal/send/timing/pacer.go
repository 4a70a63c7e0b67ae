package timing

import (
	"context"
	"sync"
	"time"
)

// Writers that wake at the same instant would race for the link, and a simulation
// could not be replayed. So each has a seat, and wakes only at that seat's
// nanosecond of a microsecond. A real clock is too coarse to show it.
const (
	// Seats is how many writers of one destination are kept apart.
	Seats = 25

	cycle = time.Microsecond
	// Seats are at 2, 6, 10 and so on. That leaves the round times to the caller, and
	// the nanosecond after those and after each seat to [Settle].
	firstSeat, seatWidth = 2, 4
)

// Settle lets pass the present instant, so that what the caller then decides does
// not depend on who else woke at the same time.
func Settle() { time.Sleep(time.Nanosecond) }

// A Pacer spaces out all that is written to one destination.
type Pacer struct {
	rate        float64 // in bits a second; may be infinite
	destination int

	mu   sync.Mutex
	link timeline
}

// NewPacer returns the pacer for one of a sender's destinations, which count from 0.
func NewPacer(rate float64, destination int) *Pacer {
	return &Pacer{rate: rate, destination: destination}
}

// book returns when the link is free for so many bytes, and keeps it for them.
func (p *Pacer) book(bytes int64) time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.link.book(time.Duration(float64(bytes) * 8 / p.rate * float64(time.Second)))
}

// A timeline hands out consecutive spans of time.
type timeline struct{ free time.Time }

func (t *timeline) book(length time.Duration) (start time.Time) {
	now := time.Now()
	if t.free.IsZero() {
		t.free = now
	} else if oldest := now.Add(-longestLag); t.free.Before(oldest) {
		t.free = oldest
	}
	start = t.free
	t.free = start.Add(length)
	return start
}

// A Writer is one goroutine's place at a Pacer.
type Writer struct {
	pacer *Pacer
	phase time.Duration
	own   timeline // a transfer that is stretched goes slower than the link
	timer *time.Timer
}

// Seat returns a Writer. Those that write at the same time take different seats.
func (p *Pacer) Seat(seat int) *Writer {
	phase := time.Duration(firstSeat+seatWidth*(p.destination*Seats+seat)) % cycle
	return &Writer{pacer: p, phase: phase}
}

// Align waits for the Writer's next instant. Call it after any wait but its own.
func (w *Writer) Align(ctx context.Context) error {
	return w.sleepUntil(ctx, time.Now().Add(time.Nanosecond))
}

// Sleep waits for at least d.
func (w *Writer) Sleep(ctx context.Context, d time.Duration) error {
	return w.sleepUntil(ctx, time.Now().Add(d))
}

// AwaitDue waits until the time that was given to the last write is over.
func (w *Writer) AwaitDue(ctx context.Context) error { return w.sleepUntil(ctx, w.own.free) }

// AwaitTurn waits until so many bytes may be written. The Writer's next write comes
// at least length later, and anyone's when the link has carried the bytes.
func (w *Writer) AwaitTurn(ctx context.Context, bytes int64, length time.Duration) error {
	if err := w.AwaitDue(ctx); err != nil {
		return err
	}
	w.own.book(length)
	return w.sleepUntil(ctx, w.pacer.book(bytes))
}

func (w *Writer) sleepUntil(ctx context.Context, t time.Time) error {
	early := time.Until(t)
	if early <= 0 {
		return ctx.Err()
	}
	early += (w.phase - time.Duration(t.Nanosecond())%cycle + cycle) % cycle
	if w.timer == nil {
		w.timer = time.NewTimer(early)
	} else {
		w.timer.Reset(early)
	}
	select {
	case <-w.timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// AwaitBeating waits for a value, and calls beat each time that has taken another
// interval. It is how receivers learn that a sender with nothing to send is alive.
func AwaitBeating[T any](ctx context.Context, ready <-chan T, interval time.Duration, beat func() error) (value T, err error) {
	for err == nil {
		select {
		case value = <-ready:
			return value, nil
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(interval):
			err = beat()
		}
	}
	return value, err
}
