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
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// heartbeat is the time between vital packets while nothing else can be sent.
	heartbeat = 250 * time.Millisecond

	// quicBurst keeps a write short on a link that may take seconds for a long one.
	quicBurst = 16
	farewells = 3
)

// A transmitter puts a transfer on one route.
type transmitter struct {
	*route
	summary  Plan
	schedule *plan.Schedule // of this round
	round    int            // from 1
	streams  [body.Sets]*stream
	pace     pacer

	ledger    *ledger // nil on a one-way route
	repairing bool
	debts     [body.Sets]debt
	lead      lead

	start, lastProgress time.Time
	stalled             time.Duration // spent waiting for packets or answers
	datagrams, bytes    int64
	before              traffic // of the line
	uncounted           int64   // datagrams with neither a block nor an announcement
}

// newTransmitter counts UDP confirmations in the shared tally.
func newTransmitter(r *route, shared *tally) *transmitter {
	t := &transmitter{
		route: r, summary: r.summary(), round: 1, schedule: r.plan.Schedule(), lead: lead{limit: longestLead},
		streams: [...]*stream{plan.Main: newStream(r.memory() / 16 / int64(len(r.routes))), plan.Index: newStream(0)},
	}
	if r.to.link.QUIC {
		t.ledger = newTally(1).newLedger()
	} else if r.asks(r.to) {
		t.ledger = shared.newLedger()
	}
	return t
}

// send runs the route to its end, and reports.
func (t *transmitter) send(ctx context.Context) error {
	t.start, t.before = time.Now(), t.traffic()
	group, ctx := errgroup.WithContext(ctx)
	for stream := range plan.Stream(body.Sets) {
		group.Go(func() error { return t.produce(ctx, stream) })
	}
	if t.ledger != nil {
		group.Go(func() error { return t.listen(ctx) })
		group.Go(func() error { return cmp.Or(parallel.Await(ctx, t.ledger.settled), errFinished) })
	}
	group.Go(func() error { return t.transmit(ctx) })
	err := group.Wait()

	sent := Sent{To: t.to.String(), Set: t.set.ID, Duration: time.Since(t.start)}
	switch {
	case errors.Is(err, quic.ErrUnreachable):
		err = fmt.Errorf("%w: %w", ErrUnconfirmed, err)
	case err != nil && !errors.Is(err, ErrUntrusted) && (t.ledger != nil || !errors.Is(err, errFinished)):
		t.farewell()
	}
	if errors.Is(err, errFinished) {
		err = nil
	}
	err = cmp.Or(err, t.finish())
	if sent.Datagrams, sent.WireBytes = t.datagrams, t.bytes; t.quic != nil {
		all := t.traffic()
		sent.Datagrams, sent.WireBytes = all.packets-t.before.packets, all.bytes-t.before.bytes
	}
	if t.ledger != nil {
		sent.Receivers = t.ledger.receivers()
	}
	stopped := t.Rounds == Endless && errors.Is(err, context.Canceled)
	if err == nil || (stopped || errors.Is(err, ErrUnconfirmed)) && t.datagrams > 0 {
		t.emit(sent)
	}
	return err
}

// produce makes a stream's planned packets, and then those that are ordered.
func (t *transmitter) produce(ctx context.Context, stream plan.Stream) error {
	if stream == plan.Index {
		if err := parallel.Await(ctx, t.hashed); err != nil || t.indexBlocks == 0 {
			return err
		}
	}
	s, to := t.supplies[stream], t.streams[stream]
	for next := t.stripes(stream, s.Set, t.rounds()); ; {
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
		if t.schedule.Left() == 0 && t.round != t.rounds() {
			t.schedule, t.round = t.plan.Schedule(), t.round+1
		}
	}
	if t.ledger == nil && t.rounds() > 1 { // the producers have made more than was needed
		return errFinished
	} else if t.ledger == nil {
		return nil
	}
	t.ledger.tally.touch()
	return t.repair(ctx)
}

// step waits for the link's next turn, and only then decides what fills it.
func (t *transmitter) step(ctx context.Context) error {
	if err := t.wait(ctx, 0); err != nil {
		return err
	}
	if t.datagrams > 0 && parallel.IsClosed(t.hashed) {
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
	if len(ready) > 0 {
		use(<-ready)
		return nil
	}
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
	if err := t.wait(ctx, 0); err != nil {
		return err
	}
	return t.announce(ctx, t.left())
}

func (t *transmitter) announce(ctx context.Context, left time.Duration) error {
	var datagrams [][]byte
	a := &t.vitals.announcement
	if t.series != nil {
		t.series.describe(a)
	}
	if a.Sent, a.Left = uint64(t.counted()), left; t.ledger != nil {
		t.ask(&a.Question)
		datagrams = t.receipts()
	}
	all := t.keys()
	for _, datagram := range append(datagrams, t.vitals.datagrams()...) {
		all = append(all, single(datagram))
	}
	t.uncounted += int64(len(all) - 1)
	for _, b := range all {
		if err := t.write(ctx, b); err != nil {
			return err
		}
	}
	return nil
}

// counted is the number of datagrams that receivers compare their own count with.
func (t *transmitter) counted() int64 { return t.datagrams - t.uncounted }

// farewell tells receivers that no more will come, as far as the link allows.
func (t *transmitter) farewell() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if t.quic != nil {
		t.quic.SetDialling(false)
		defer t.quic.SetDialling(true)
	}
	for range farewells {
		if t.datagrams == 0 || t.announce(ctx, 0) != nil {
			return
		}
	}
}

// wait paces the transfer, or moves a simulation's clock on.
func (t *transmitter) wait(ctx context.Context, cost time.Duration) error {
	if t.to.link.Near != nil {
		t.to.link.Near.Now += cost
		return ctx.Err()
	}
	return t.pace.wait(ctx, cost)
}

func (t *transmitter) write(ctx context.Context, b batch) error {
	n := b.count()
	if err := t.wait(ctx, t.plan.Time(n, b.size)); err != nil {
		return err
	}
	if err := t.line.send(ctx, b); err != nil {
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
	if t.Rounds == Endless {
		return body.Endless
	}
	each := t.plan.Duration().Seconds() / float64(max(t.plan.Datagrams()-1, 1))
	if t.datagrams >= enoughToJudge {
		each = max(each, (time.Since(t.start)-t.stalled).Seconds()/float64(t.datagrams))
	} else if each == 0 {
		each = float64(t.out.MaxDatagram()) * 8 / defaultRate
	}
	datagrams := t.schedule.Left() + int64(t.rounds()-t.round)*t.plan.Datagrams()
	if t.ledger != nil { // it ends with a farewell
		datagrams += t.debts[plan.Main].packets + t.debts[plan.Index].packets + 1
	}
	return time.Duration(min(math.Ceil(float64(datagrams)*max(each, 1e-9)*1000), 1<<40)) * time.Millisecond
}

func (t *transmitter) progress() {
	t.lastProgress = time.Now()
	p := Progress{To: t.to.String(), Set: t.set.ID, Name: t.label, Done: t.bytes, Left: -1}
	if t.Rounds != Endless {
		p.Total, p.Left = max(t.summary.WireBytes, t.bytes), t.left()
	}
	t.emit(p)
}
