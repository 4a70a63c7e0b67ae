package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// heartbeat is the time between vital packets while nothing else can be sent.
	heartbeat = 250 * time.Millisecond

	// quicBurst keeps a write short on a link that may take seconds for a long one.
	quicBurst = 16
)

// A transmitter puts a transfer on one route.
type transmitter struct {
	*route
	run      uint64
	schedule *plan.Schedule
	streams  [body.Sets]*stream
	pacer    pacer

	ledger    *ledger // nil on a one-way route
	repairing bool
	debts     [body.Sets]debt
	lead      lead

	start, lastProgress time.Time
	stalled             time.Duration // spent waiting for packets or answers
	datagrams, bytes    int64
	uncounted           int64 // datagrams with neither a block nor an announcement
}

// newTransmitter counts UDP confirmations in the shared tally.
func newTransmitter(r *route, shared *tally) *transmitter {
	t := &transmitter{
		route: r, run: r.vitals.announcement.Run, schedule: r.plan.Schedule(), lead: lead{limit: longestLead},
		streams: [...]*stream{plan.Main: newStream(r.memory() / 16 / int64(len(r.routes))), plan.Index: newStream(0)},
	}
	if r.to.quic {
		t.ledger = newTally(1).newLedger()
	} else if r.asks(r.to) {
		t.ledger = shared.newLedger()
	}
	return t
}

// send runs the route to its end, closes it and reports.
func (t *transmitter) send(ctx context.Context) error {
	t.start = time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for stream := range plan.Stream(body.Sets) {
		group.Go(func() error { return t.produce(ctx, stream) })
	}
	if t.ledger != nil {
		group.Go(func() error { return t.listen(ctx) })
		group.Go(func() error { return cmp.Or(await(ctx, t.ledger.settled), errSettled) })
	}
	group.Go(func() error { return t.transmit(ctx) })
	err := group.Wait()

	sent := Sent{To: t.to.String(), Set: t.set.ID, Duration: time.Since(t.start)}
	if errors.Is(err, quic.ErrUnreachable) {
		err = fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	} else if err != nil && !errors.Is(err, ErrUntrusted) {
		t.farewell()
	}
	if errors.Is(err, errSettled) {
		err = nil
	}
	err = cmp.Or(err, t.close())
	if sent.Datagrams, sent.WireBytes = t.datagrams, t.bytes; t.quic != nil {
		sent.Datagrams, sent.WireBytes, _ = t.quic.Traffic()
	}
	if t.ledger != nil {
		sent.Receivers = t.ledger.receivers()
	}
	if err == nil || errors.Is(err, ErrUnconfirmed) && t.datagrams > 0 {
		t.emit(sent)
	}
	return err
}

// produce makes a stream's planned packets, and then those that are ordered.
func (t *transmitter) produce(ctx context.Context, stream plan.Stream) error {
	if stream == plan.Index {
		if err := await(ctx, t.hashed); err != nil || t.indexBlocks == 0 {
			return err
		}
	}
	s, to := t.supplies[stream], t.streams[stream]
	for next := (stretch{0, int64(s.Inputs()) + t.plannedRows(stream)}); ; {
		if err := s.produce(ctx, to, next); err != nil || t.ledger == nil {
			return err
		}
		select {
		case next = <-to.orders:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (t *transmitter) transmit(ctx context.Context) error {
	for t.schedule.Left() > 0 {
		if err := t.step(ctx); err != nil {
			return err
		}
	}
	if t.ledger == nil {
		return nil
	}
	t.ledger.tally.touch()
	return t.repair(ctx)
}

// step waits for the link's next turn, and only then decides what fills it.
func (t *transmitter) step(ctx context.Context) error {
	if err := t.pacer.wait(ctx, 0); err != nil {
		return err
	}
	if t.datagrams > 0 && isClosed(t.hashed) {
		t.vitals.index = t.indexVitals
		t.schedule.Spread()
	}
	switch stream, n := t.schedule.Next(); {
	case n == 0:
		return waitBeating(ctx, t, t.hashed, func(struct{}) {})
	case stream == plan.Vitals:
		t.schedule.Advance(plan.Vitals, 1)
		return t.sendVitals(ctx)
	default:
		n, err := t.sendRun(ctx, stream, n)
		t.schedule.Advance(stream, n)
		return err
	}
}

// sendRun sends one burst of up to n packets, and returns how many that were.
func (t *transmitter) sendRun(ctx context.Context, from plan.Stream, n int64) (int64, error) {
	s := t.streams[from]
	if len(s.rest.packets) == 0 {
		if err := waitBeating(ctx, t, s.full, s.use); err != nil {
			return 0, err
		}
	}
	if t.quic != nil {
		if err := t.keepInStep(ctx); err != nil {
			return 0, err
		}
		n = min(n, quicBurst)
	}
	if each := t.plan.Time(1, s.rest.size); each > 0 {
		n = min(n, max(int64(longestBurst/each), 1))
	}
	b := s.take(n)
	defer s.release()
	if err := t.write(ctx, b); err != nil {
		return 0, err
	}
	if t.ledger != nil {
		t.ledger.tally.touch()
	}
	return b.count(), nil
}

// waitBeating waits for a value, and meanwhile lets receivers know that the
// sender is alive.
func waitBeating[T struct{} | *packetio.Builder](ctx context.Context, t *transmitter, ready <-chan T, use func(T)) error {
	defer func(since time.Time) { t.stalled += time.Since(since) }(time.Now())
	for {
		select {
		case value := <-ready:
			use(value)
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(heartbeat):
			if err := t.sendVitals(ctx); err != nil {
				return err
			}
		}
	}
}

func (t *transmitter) sendVitals(ctx context.Context) error {
	if err := t.pacer.wait(ctx, 0); err != nil {
		return err
	}
	return t.announce(ctx, t.left())
}

func (t *transmitter) announce(ctx context.Context, left time.Duration) error {
	var datagrams [][]byte
	a := &t.vitals.announcement
	if a.Sent, a.Left = uint64(t.counted()), left; t.ledger != nil {
		t.ask(&a.Question)
		datagrams = t.receipts()
	}
	datagrams = append(datagrams, t.vitals.datagrams()...)
	t.uncounted += int64(len(datagrams) - 1)
	for _, datagram := range datagrams {
		if err := t.write(ctx, batch{datagram, len(datagram)}); err != nil {
			return err
		}
	}
	return nil
}

// counted is the number of datagrams that receivers compare their own count with.
func (t *transmitter) counted() int64 { return t.datagrams - t.uncounted }

// farewell tells receivers that no more will come, as far as the link allows.
func (t *transmitter) farewell() {
	const copies = 3
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if t.quic != nil {
		t.quic.StopDialling()
	}
	for range copies {
		if t.datagrams == 0 || t.announce(ctx, 0) != nil {
			return
		}
	}
}

func (t *transmitter) write(ctx context.Context, b batch) error {
	n := b.count()
	if err := t.pacer.wait(ctx, t.plan.Time(n, b.size)); err != nil {
		return err
	}
	if err := t.out.Send(b.packets, b.size); err != nil {
		return err
	}
	t.datagrams, t.bytes = t.datagrams+n, t.bytes+int64(len(b.packets))+n*int64(t.out.Overhead())
	if time.Since(t.lastProgress) >= progressInterval {
		t.progress()
	}
	return nil
}

// left estimates the rest of the send, from the plan or, if that is slower, from
// the pace so far. It is zero only at the end.
func (t *transmitter) left() time.Duration {
	const enoughToJudge = 64
	each := t.plan.Duration().Seconds() / float64(max(t.plan.Datagrams()-1, 1))
	if t.datagrams >= enoughToJudge {
		each = max(each, (time.Since(t.start)-t.stalled).Seconds()/float64(t.datagrams))
	} else if each == 0 {
		each = float64(t.out.MaxDatagram()) * 8 / defaultRate
	}
	datagrams := t.schedule.Left()
	if t.ledger != nil { // it ends with a farewell
		datagrams += t.debts[plan.Main].packets + t.debts[plan.Index].packets + 1
	}
	return time.Duration(math.Ceil(float64(datagrams)*max(each, 1e-9)*1000)) * time.Millisecond
}

func (t *transmitter) progress() {
	t.lastProgress = time.Now()
	t.emit(Progress{To: t.to.String(), Set: t.set.ID, Name: t.vitals.announcement.Label, Done: t.bytes, Total: max(t.plan.WireBytes(), t.bytes), Left: t.left()})
}
