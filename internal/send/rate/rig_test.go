package rate

import (
	"container/heap"
	"math"
	"time"

	"github.com/par3cast/par3cast/simnet"
)

const (
	blockBytes = 1428 // a block of 1,344 bytes on the wire
	probeBytes = 190
	payload    = 1344.0
)

var epoch = time.Unix(1_000_000, 0)

// A rig runs senders through a bottleneck, with no packets but their sizes.
type rig struct {
	now    time.Duration
	events events
	serial int
}

type event struct {
	at     time.Duration
	serial int
	do     func()
}

type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].serial < e[j].serial
}
func (e *events) Push(x any) { *e = append(*e, x.(event)) }
func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}

func (r *rig) at(t time.Duration, do func()) {
	r.serial++
	heap.Push(&r.events, event{at: t, serial: r.serial, do: do})
}

func (r *rig) runUntil(end time.Duration) {
	for len(r.events) > 0 && r.events[0].at <= end {
		e := heap.Pop(&r.events).(event)
		r.now = e.at
		e.do()
	}
	r.now = end
}

func (r *rig) time() time.Time { return epoch.Add(r.now) }

// bottleneck returns a link with a queue of so much time, and at least 8 packets.
func bottleneck(rate float64, roundTrip, queue time.Duration, loss float64) simnet.Link {
	return simnet.Link{Rate: rate, Delay: roundTrip / 2, Queue: max(int(bytesIn(queue, rate)), 8*1500), Loss: loss}
}

// A sender has one receiver.
type sender struct {
	rig        *rig
	finder     *Finder
	out, back  *simnet.Model
	isOld      bool
	isPoliced  bool // its bottleneck drops as if it had a queue, and delays nothing
	position   uint64
	missed     uint64
	sentBytes  int64
	delivered  int64 // blocks
	isWaiting  bool
	generation int // of the wake-up that counts
}

func (r *rig) addSender(out *simnet.Model, start time.Duration) *sender {
	s := &sender{
		rig:    r,
		finder: NewFinder(Options{Most: 10 * out.Link.Rate}),
		out:    out,
		back:   simnet.NewModel(simnet.Link{Delay: out.Link.Delay, Loss: out.Link.Loss, Jitter: out.Link.Jitter}, uint64(r.serial)),
	}
	r.at(start, func() {
		s.finder.Begin(blockBytes, r.time())
		s.greet()
	})
	return s
}

// greet probes until the receiver has answered.
func (s *sender) greet() {
	s.probe()
	s.isWaiting = true
	s.wakeAt(s.rig.now+100*time.Millisecond, s.greet)
}

func (s *sender) wakeAt(t time.Duration, do func()) {
	s.generation++
	generation := s.generation
	s.rig.at(t, func() {
		if generation == s.generation {
			do()
		}
	})
}

func (s *sender) step() {
	r := s.rig
	step := s.finder.Next(r.time())
	s.isWaiting = false
	switch {
	case step.Probe:
		s.wakeAt(r.now+s.probe(), s.step)
	case step.Blocks > 0:
		n := min(step.Blocks, max(int64(bytesIn(time.Millisecond, s.finder.State().Rate))/blockBytes, 1))
		for range n {
			s.pass(blockBytes, func(time.Duration) { s.delivered++ })
		}
		s.wakeAt(r.now+s.finder.Sent(n*blockBytes, n, r.time()), s.step)
	default:
		s.isWaiting = true
		s.wakeAt(step.Until.Sub(epoch), s.step)
	}
}

func (s *sender) pass(size int, arrive func(at time.Duration)) {
	s.position++
	s.sentBytes += int64(size)
	s.missed++
	s.out.Pass(s.rig.now, nil, size, func(at time.Duration, _ []byte) {
		s.missed--
		if s.isPoliced {
			at = s.rig.now + s.out.Link.Delay
		}
		arrive(at)
	})
}

func (s *sender) probe() time.Duration {
	r := s.rig
	report := Report{Receiver: 1, IsOld: s.isOld, Position: s.position, Missed: s.missed}
	s.finder.Probe(s.position, r.time())
	s.pass(probeBytes, func(arrived time.Duration) {
		report.Arrived = arrived
		r.at(arrived, func() {
			s.back.Pass(arrived, nil, probeBytes, func(at time.Duration, _ []byte) { r.at(at, func() { s.take(report) }) })
		})
	})
	return s.finder.Sent(probeBytes, 0, r.time())
}

func (s *sender) take(report Report) {
	s.finder.Take(report, s.rig.time())
	if s.isWaiting {
		s.generation++
		s.step()
	}
}

// A cubic is a TCP flow, as far as its window goes. It has no random loss.
type cubic struct {
	rig       *rig
	out       *simnet.Model
	window    float64
	inFlight  float64
	delivered int64

	peak     float64 // the window at the last loss; zero in slow start
	lossAt   time.Duration
	friendly float64 // what Reno would have
}

func (r *rig) addCubic(out *simnet.Model, start time.Duration) *cubic {
	c := &cubic{rig: r, out: out, window: 10}
	r.at(start, c.fill)
	return c
}

func (c *cubic) fill() {
	r := c.rig
	for ; c.inFlight < c.window; c.inFlight++ {
		sent := r.now
		dropped := c.out.Stats.QueueFull
		link := c.out.Link
		c.out.Link.Loss = 0
		c.out.Pass(sent, nil, 1500, func(at time.Duration, _ []byte) { r.at(at+link.Delay, c.acknowledge) })
		c.out.Link = link
		if c.out.Stats.QueueFull > dropped {
			r.at(sent+2*link.Delay+timeFor(float64(link.Queue), link.Rate), func() { c.lose(sent) })
		}
	}
}

func (c *cubic) acknowledge() {
	const scaling, decrease, renoStep = 0.4, 0.7, 0.53
	c.inFlight--
	c.delivered++
	if c.peak == 0 {
		c.window++
	} else {
		t := (c.rig.now - c.lossAt).Seconds() - math.Cbrt(c.peak*(1-decrease)/scaling)
		c.friendly += renoStep / c.window
		c.window += max(max(c.peak+scaling*t*t*t, c.friendly)-c.window, 0) / c.window
	}
	c.fill()
}

func (c *cubic) lose(sent time.Duration) {
	c.inFlight--
	if sent > c.lossAt {
		c.peak = c.window
		c.window = max(0.7*c.window, 2)
		c.friendly = c.window
		c.lossAt = c.rig.now
	}
	c.fill()
}
