package send

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// A floor says which transfers of a series may send at a destination. One that fills the link
// holds up those of lower levels, and only one at a time reads the answers.
type floor struct {
	mu           sync.Mutex
	filling      [series.Levels]int // how many transfers under way fill the link
	isListenedTo bool
	changed      chan struct{} // closed and replaced at each change
}

func newFloor() *floor { return &floor{changed: make(chan struct{})} }

func (f *floor) change(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
	close(f.changed)
	f.changed = make(chan struct{})
}

func (f *floor) countFilling(level, more int) { f.change(func() { f.filling[level] += more }) }

func (f *floor) isFilledAbove(level int) bool {
	return slices.ContainsFunc(f.filling[level+1:], func(n int) bool { return n > 0 })
}

// A turn is one transmitter's right to send. Without a floor, nothing takes it away.
type turn struct {
	floor   *floor
	level   int
	listens bool
	isTaken bool
}

// take waits for the turn. Meanwhile it calls beat at each heartbeat, unless that is nil.
func (t *turn) take(ctx context.Context, beat func() error) error {
	if beat == nil {
		beat = func() error { return nil }
	}
	for {
		changed := t.try()
		if t.isTaken {
			return nil
		}
		if _, err := timing.AwaitBeating(ctx, changed, timing.Heartbeat, beat); err != nil {
			return err
		}
	}
}

// try takes the turn if it can. It returns a channel that is closed when another try is worth it.
func (t *turn) try() <-chan struct{} {
	f := t.floor
	if f == nil {
		t.isTaken = true
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	t.isTaken = !f.isFilledAbove(t.level) && !f.isListenedTo
	if t.isTaken && t.listens {
		f.isListenedTo = true
	}
	return f.changed
}

func (t *turn) release() {
	if t.isTaken && t.listens && t.floor != nil {
		t.floor.change(func() { t.floor.isListenedTo = false })
	}
	t.isTaken = false
}

func (t *turn) isOvertaken() bool {
	if t.floor == nil {
		return false
	}
	t.floor.mu.Lock()
	defer t.floor.mu.Unlock()
	return t.floor.isFilledAbove(t.level)
}

// awaitDue waits until the transmitter may write again.
func (t *transmitter) awaitDue(ctx context.Context) error {
	if err := t.writer.AwaitDue(ctx); err != nil {
		return err
	}
	return t.giveWay(ctx)
}

// giveWay waits while the transfer is being overtaken. Its vital packets go on, so that receivers wait too.
func (t *transmitter) giveWay(ctx context.Context) error {
	if !t.turn.isOvertaken() {
		return nil
	}
	start := time.Now()
	defer t.meter.countWait(start)
	t.meter.flow.pause()
	if t.repair != nil {
		t.repair.listener.stop()
	}
	t.turn.release()
	if err := t.turn.take(ctx, func() error { return t.announceIfDue(ctx) }); err != nil {
		return err
	}
	if t.repair != nil {
		t.repair.ledger.Resume(time.Since(start))
		t.enterRoom()
		t.repair.listener.start(ctx)
	}
	return t.writer.Align(ctx)
}

// announceIfDue keeps the vital packets of a transfer that waits to a small share of a slow link.
func (t *transmitter) announceIfDue(ctx context.Context) error {
	const part, longest = 20, time.Second
	each := t.route.plan.Time(1, t.route.sizes.maxDatagram)
	if time.Since(t.meter.announced) < min(part*each, longest) {
		return nil
	}
	if err := t.writer.Align(ctx); err != nil {
		return err
	}
	return t.announce(ctx, t.left())
}

// renumber goes on under a new number. To a receiver that is another sending of the same set, which counts from zero.
func (t *transmitter) renumber(sequence uint64) {
	t.vitals.Announcement.Sequence = sequence
	t.meter.uncounted = t.meter.datagrams
	if t.repair != nil {
		t.repair.ledger.ForgetCounts()
	}
}
