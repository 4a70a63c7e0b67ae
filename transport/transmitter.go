package transport

import (
	"context"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/packetio"
)

// heartbeat is the time between vital packets while nothing else can be sent.
const heartbeat = 250 * time.Millisecond

// A transmitter puts a transfer on its link.
type transmitter struct {
	*outgoing
	out      link.Sender
	schedule *plan.Schedule
	streams  map[plan.Stream]*stream
	pacer    pacer

	start, lastProgress time.Time
	stalled             time.Duration // spent waiting for packets
	datagrams, bytes    int64
	continued           int64 // datagrams that only continue a copy of the vital packets
}

func newTransmitter(o *outgoing, out link.Sender) *transmitter {
	return &transmitter{outgoing: o, out: out, schedule: o.plan.Schedule(), streams: map[plan.Stream]*stream{
		plan.Main:  newStream(o.memory / 16),
		plan.Index: newStream(0),
	}}
}

func (t *transmitter) run(ctx context.Context) error {
	t.start = time.Now()
	for t.schedule.Left() > 0 {
		if err := t.step(ctx); err != nil {
			return err
		}
		if time.Since(t.lastProgress) >= progressInterval {
			t.progress()
		}
	}
	return nil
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
		return t.sendRun(ctx, stream, n)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// sendRun sends one burst of up to n packets.
func (t *transmitter) sendRun(ctx context.Context, from plan.Stream, n int64) error {
	s := t.streams[from]
	if len(s.rest.packets) == 0 {
		if err := waitBeating(ctx, t, s.full, s.use); err != nil {
			return err
		}
	}
	if each := t.plan.Time(1, s.rest.size); each > 0 {
		n = min(n, max(int64(longestBurst/each), 1))
	}
	b := s.take(n)
	defer s.release()
	n = b.count()
	t.schedule.Advance(from, n)
	if err := t.pacer.wait(ctx, t.plan.Time(n, b.size)); err != nil {
		return err
	}
	return t.write(b)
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
			t.progress()
		}
	}
}

func (t *transmitter) sendVitals(ctx context.Context) error {
	if err := t.pacer.wait(ctx, t.plan.Time(int64(t.plan.VitalDatagrams), 0)); err != nil {
		return err
	}
	return t.announce(t.left())
}

func (t *transmitter) announce(left time.Duration) error {
	t.vitals.announcement.Sent, t.vitals.announcement.Left = uint64(t.datagrams-t.continued), left
	datagrams := t.vitals.datagrams()
	t.continued += int64(len(datagrams) - 1)
	for _, datagram := range datagrams {
		if err := t.write(batch{datagram, len(datagram)}); err != nil {
			return err
		}
	}
	return nil
}

// abandon tells receivers that no more will come, as far as the link allows.
func (t *transmitter) abandon() {
	const copies = 3
	for i := 0; i < copies && t.datagrams > 0 && t.announce(0) == nil; i++ {
		time.Sleep(min(t.plan.Time(1, 0), 10*time.Millisecond))
	}
}

func (t *transmitter) write(b batch) error {
	if err := t.out.Send(b.packets, b.size); err != nil {
		return err
	}
	n := b.count()
	t.datagrams, t.bytes = t.datagrams+n, t.bytes+int64(len(b.packets))+n*int64(t.out.Overhead())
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
	datagrams := float64(t.schedule.Left())
	return time.Duration(math.Ceil(datagrams*max(each, 1e-9)*1000)) * time.Millisecond
}

func (t *transmitter) progress() {
	t.lastProgress = time.Now()
	t.emit(Progress{Set: t.set.ID, Name: t.vitals.announcement.Label, Done: t.bytes, Total: max(t.plan.WireBytes(), t.bytes), Left: t.left()})
}

func (t *transmitter) sent() Sent {
	return Sent{Set: t.set.ID, Datagrams: t.datagrams, WireBytes: t.bytes, Duration: time.Since(t.start)}
}
