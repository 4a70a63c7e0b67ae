package send

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/packetio"
)

// farewells is how often the last word is said.
const farewells = 3

// A transmitter puts a transfer on one route. It has these goroutines:
//
//	produce   one for each set: turns blocks into packets, a little ahead
//	transmit  merges the packets by the schedule, and paces them out; all the state is its own
//	listen    reads the answers into the ledger, if the route asks for any
type transmitter struct {
	route   *route
	content *content
	conn    *connection
	writer  *timing.Writer
	emit    report.Emitter

	queues   [body.Sets]*packets.Queue
	vitals   packets.Vitals
	schedule *plan.Schedule // of this round
	round    int            // from 1
	meter    meter
	repair   *repair // nil on a one-way route

	turn         *turn
	hasSentPlain bool
}

type transmitOptions struct {
	queued int64 // the bytes of packets to make ahead
	closes bool  // no transfer follows at this destination
	emit   report.Emitter
	floor  *floor // nil unless it may be overtaken

	// These let a series go on without its stragglers.
	pressure  func() confirm.Pressure
	leastRate float64
	confirmed func(receivers []string) // may be nil
}

// transmit runs a route to its end, and reports. It returns when the transfer has really left.
func transmit(ctx context.Context, r *route, c *content, o transmitOptions) error {
	d := r.destination
	conn, err := d.connect(ctx)
	if err != nil {
		return err
	}
	if carried := conn.presentSizes().maxDatagram; carried < r.sizes.maxDatagram {
		err := fmt.Errorf("the link carries %d bytes where %d were planned", carried, r.sizes.maxDatagram)
		return link.Mark(err, errSendAgain)
	}

	turn := &turn{floor: o.floor, level: r.slot.Level, listens: d.party != nil}
	if err := turn.take(ctx, nil); err != nil {
		return err
	}
	defer turn.release()

	t := newTransmitter(r, c, conn, o)
	t.turn = turn
	o.emit(t.meter.plan)
	purges := conn.purges()
	err = t.run(ctx)
	if err == nil && t.repair != nil && conn.session == nil && o.confirmed != nil {
		o.confirmed(t.repair.ledger.Confirmations())
	}
	if err == nil && t.repair == nil {
		err = conn.drain(ctx, purges)
	}
	if startsAgain(ctx, err) { // without a farewell, for more will come
		return err
	}
	duration := time.Since(t.meter.start)
	if err != nil || t.repair != nil {
		t.farewell()
	}
	if t.repair != nil && turn.isTaken {
		t.lookAtRoom(true)
	}

	finish := conn.sync
	if o.closes {
		finish = d.close
	}
	if finishing := finish(); err == nil {
		err = finishing
	}
	if r.recordsFiles && t.haveFilesLeft(err) {
		t.reportFiles(ctx)
	}
	if t.isWorthReporting(err) {
		o.emit(t.sent(duration))
	}
	if !o.closes && series.IsDestinationFailure(err) && ctx.Err() == nil {
		d.replace(conn)
	}
	return err
}

// startsAgain reports whether a transfer has ended only to be planned anew.
func startsAgain(ctx context.Context, err error) bool {
	return errors.Is(err, errSendAgain) || errors.Is(err, context.Canceled) && errors.Is(context.Cause(ctx), errSendAgain)
}

func newTransmitter(r *route, c *content, conn *connection, o transmitOptions) *transmitter {
	t := &transmitter{
		route:    r,
		content:  c,
		conn:     conn,
		writer:   r.destination.pacer.Seat(r.slot.Seat),
		emit:     o.emit,
		vitals:   r.vitals,
		schedule: r.plan.Schedule(),
		round:    1,
		meter:    meter{plan: r.summary(), start: time.Now(), before: conn.traffic(), flow: newFlow()},
	}
	t.queues[plan.Main] = packets.NewQueue(min(o.queued, packets.UsualLead) + c.readAhead)
	t.queues[plan.Index] = packets.NewQueue(0)
	if party := r.destination.party; party != nil {
		t.repair = newRepair(party, t.terms(o))
		t.enterRoom()
	}
	return t
}

// run returns nil when all that was planned has left, or where receivers answer,
// when enough have confirmed.
func (t *transmitter) run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	for stream := range plan.Stream(body.Sets) {
		group.Go(func() error { return t.produce(ctx, stream) })
	}

	if t.repair != nil {
		t.repair.listener = listener{group: group, listen: t.listen}
		t.repair.listener.start(ctx)
		group.Go(func() error { return t.sendUntilStopped(ctx) })
		_ = parallel.Await(ctx, t.repair.ledger.Settled()) // otherwise the group has the error
		stop()
		err := group.Wait()
		if parallel.IsClosed(t.repair.ledger.Settled()) {
			t.warnOfStragglers()
			return t.repair.ledger.Outcome()
		}
		return err
	}

	// The producers of one round end by themselves, and may yet find that a file has
	// changed. Those of several make more than is needed.
	var cutShort bool
	group.Go(func() error {
		err := t.sendPlanned(ctx)
		if err == nil && t.route.makesSpare() {
			cutShort = true
			stop()
		}
		return err
	})
	if err := group.Wait(); !cutShort {
		return err
	}
	return nil
}

// produce makes a set's planned packets, and then those that repair orders.
func (t *transmitter) produce(ctx context.Context, stream plan.Stream) error {
	if stream == plan.Index {
		if err := parallel.Await(ctx, t.content.hashed); err != nil {
			return err
		}
	}
	supply := t.content.supplies[stream]
	if supply == nil {
		return nil
	}
	next := t.route.stripes(stream, supply.Set().Shape, t.route.rounds)
	if t.repair != nil {
		if err := parallel.Await(ctx, t.repair.decided); err != nil {
			return err
		}
		if !t.repair.followsPlan {
			next = packets.StripeRange{}
		}
	}
	makesAllData := next.From == 0 && next.To >= int64(supply.Set().Inputs())
	if stream == plan.Main && !makesAllData {
		t.content.hurry()
	}
	for {
		if err := supply.Produce(ctx, next, t.queues[stream]); err != nil || t.repair == nil {
			return err
		}
		select {
		case next = <-t.repair.orders[stream]:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// sendPlanned follows the schedule, round after round.
func (t *transmitter) sendPlanned(ctx context.Context) error {
	if t.route.plan.IsEager {
		if err := parallel.Await(ctx, t.content.hashed); err != nil {
			return err
		}
		t.takeIndex()
	}
	if err := t.writer.Align(ctx); err != nil {
		return err
	}
	for t.schedule.Left() > 0 {
		if err := t.step(ctx); err != nil {
			return err
		}
		if t.schedule.Left() == 0 && t.round != t.route.rounds {
			t.schedule = t.route.plan.Schedule()
			t.round++
		}
	}
	return nil
}

// step waits for the transfer's next turn, and only then decides what fills it.
func (t *transmitter) step(ctx context.Context) error {
	if err := t.awaitDue(ctx); err != nil {
		return err
	}
	if t.meter.datagrams > 0 && parallel.IsClosed(t.content.hashed) && !t.isInEagerHead() {
		t.takeIndex()
		t.schedule.Spread()
		if t.isPlainDue() {
			return t.sendPlain(ctx)
		}
	}
	stream, n := t.schedule.Next()
	switch {
	case n == 0:
		return t.awaitIndex(ctx)
	case stream == plan.Vitals:
		t.schedule.Advance(plan.Vitals, 1)
		return t.sendVitals(ctx)
	}
	n, err := t.sendBurst(ctx, stream, n)
	t.schedule.Advance(stream, n)
	return err
}

func (t *transmitter) isInEagerHead() bool { return t.route.plan.IsEager && !t.schedule.HeadIsOver() }

// takeIndex adds the index to the vital packets, if the content is hashed.
func (t *transmitter) takeIndex() {
	if parallel.IsClosed(t.content.hashed) {
		t.vitals.Cargo = t.content.vitals
	}
}

// sendBurst sends up to n packets in one write, and returns how many that were.
func (t *transmitter) sendBurst(ctx context.Context, stream plan.Stream, n int64) (int64, error) {
	queue := t.queues[stream]
	size, err := queue.Await(func(ready <-chan *packetio.Builder) (*packetio.Builder, error) { return await(ctx, t, ready) })
	if err != nil {
		return 0, err
	}
	most, err := t.awaitPace(ctx, size)
	if err != nil {
		return 0, err
	}

	burst := queue.Take(min(n, most))
	defer queue.Release()
	bytesBefore := t.meter.bytes
	if err := t.write(ctx, burst, t.book(burst, burst.Count())); err != nil {
		return 0, err
	}
	t.meter.countBlocks(burst.Count(), bytesBefore)
	if t.repair != nil && t.route.destination.finder == nil {
		t.repair.ledger.Touch(time.Now())
	}
	return burst.Count(), nil
}

// await waits for the content, and meanwhile repeats the vital packets.
func await[T any](ctx context.Context, t *transmitter, ready <-chan T) (T, error) {
	defer t.meter.countWait(time.Now())
	return timing.AwaitBeating(ctx, ready, t.route.repeatInterval(), func() error {
		if t.repair != nil { // the sender's own work is progress
			t.repair.ledger.Touch(time.Now())
		}
		return t.sendVitals(ctx)
	})
}

// awaitIndex is for a route that can make no more Data packets until it has the index.
func (t *transmitter) awaitIndex(ctx context.Context) error {
	t.content.hurry()
	_, err := await(ctx, t, t.content.hashed)
	return err
}

func (t *transmitter) sendVitals(ctx context.Context) error {
	if err := t.awaitDue(ctx); err != nil {
		return err
	}
	return t.announce(ctx, t.left())
}

// announcement says how far the transfer has come.
func (t *transmitter) announcement(left time.Duration) body.Announcement {
	a := t.vitals.Announcement
	if t.route.isInSeries() {
		t.route.slot.Describe(&a)
	}
	if a.Sequence != t.vitals.Announcement.Sequence {
		t.renumber(a.Sequence)
	}
	a.Sent = uint64(t.meter.counted())
	a.Left = left
	if a.Piece == body.FeedPiece && !t.meter.firstBlock.IsZero() {
		a.Feed.Since = time.Since(t.meter.firstBlock)
	}
	if t.repair != nil {
		t.repair.ask(&a.Question)
	}
	return a
}

func (t *transmitter) announce(ctx context.Context, left time.Duration) error {
	vitals := t.vitals
	vitals.Announcement = t.announcement(left)
	return t.writeVitals(ctx, vitals)
}

// writeVitals sends a copy of the vital packets, after any keys and receipts.
func (t *transmitter) writeVitals(ctx context.Context, vitals packets.Vitals) error {
	bursts := t.conn.keys()
	if t.repair != nil {
		bursts = append(bursts, t.receipts()...)
	}
	for _, datagram := range vitals.Datagrams(t.route.sizes.maxDatagram) {
		bursts = append(bursts, packets.Single(datagram))
	}

	t.meter.announced = time.Now()
	t.meter.uncounted += int64(len(bursts) - 1)
	isAllInIndex := vitals.Set.Blocks == 0 && !vitals.Announcement.Probe.IsRollCall()
	if t.route.plan.IsRepeated() || isAllInIndex {
		t.meter.noteBlock()
	}
	for i, b := range bursts {
		length := t.book(b, 0)
		if i == len(bursts)-1 {
			length += t.route.plan.Pause
		}
		if err := t.write(ctx, b, length); err != nil {
			return err
		}
	}
	return nil
}

// farewell tells receivers that no more will come, as far as the link allows.
func (t *transmitter) farewell() {
	ctx, cancel := context.WithTimeout(context.Background(), t.route.destination.farewellTime())
	defer cancel()
	if t.meter.datagrams == 0 || t.writer.Align(ctx) != nil {
		return
	}
	t.conn.setDialling(false)
	defer t.conn.setDialling(true)
	for range farewells {
		if err := t.announce(ctx, 0); err != nil {
			return
		}
	}
}

// write is writeFor for a burst of datagrams.
func (t *transmitter) write(ctx context.Context, b packets.Burst, length time.Duration) error {
	if err := t.writeFor(ctx, b, length); err != nil {
		return err
	}
	t.meter.datagrams += b.Count()
	return nil
}

// writeFor gives a burst so much of the link's time, and counts its bytes.
func (t *transmitter) writeFor(ctx context.Context, b packets.Burst, length time.Duration) error {
	returns := t.conn.returns.Load()
	if err := t.conn.write(ctx, t.writer, b, length); err != nil {
		return err
	}
	if t.repair != nil && t.conn.returns.Load() != returns { // nobody could get on without the interface
		t.repair.ledger.Touch(time.Now())
	}
	t.meter.bytes += t.conn.wireBytes(b)
	if t.repair == nil || !t.repair.awaitsAnswers {
		t.route.destination.noteProgress(length)
	}
	if time.Since(t.meter.reported) >= report.ProgressInterval && t.turn.isTaken {
		t.reportProgress()
	}
	return nil
}

// isWorthReporting says whether a transfer that ended so gets a Sent event.
func (t *transmitter) isWorthReporting(err error) bool {
	switch {
	case err == nil:
		return true
	case t.meter.datagrams == 0:
		return false
	case errors.Is(err, context.Canceled):
		return t.route.rounds == Endless
	case errors.Is(err, report.ErrRefused): // the event says who else has answered
		return t.conn.session == nil
	}
	return errors.Is(err, report.ErrUnconfirmed)
}
