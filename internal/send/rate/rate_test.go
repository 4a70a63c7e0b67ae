package rate

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

const ms = time.Millisecond

// A setting is a bottleneck without its loss.
type setting struct {
	rate             float64
	roundTrip, queue time.Duration
}

func (s setting) String() string {
	return fmt.Sprintf("%gM, %v, queue %v", s.rate/1e6, s.roundTrip, s.queue)
}

func (s setting) link(loss float64) simnet.Link {
	return bottleneck(s.rate, s.roundTrip, s.queue, loss)
}

// length is how long a send must be for its start to count for little.
func (s setting) length() time.Duration { return max(10*time.Second, 100*s.roundTrip) }

// settings leave the fast and long paths to the benchmarks, for each takes a second.
func settings() (all []setting) {
	for _, queue := range []time.Duration{10 * ms, 200 * ms} {
		for _, roundTrip := range []time.Duration{ms, 50 * ms, 600 * ms} {
			all = append(all, setting{rate: 1e6, roundTrip: roundTrip, queue: queue}, setting{rate: 20e6, roundTrip: roundTrip, queue: queue})
		}
	}
	return append(all, setting{rate: 400e6, roundTrip: 50 * ms, queue: 10 * ms})
}

// alone returns a sender's share of a link, and its wire bytes for each that arrives.
func alone(s setting, link simnet.Link, prepare func(*sender)) (goodput, cost float64) {
	r := new(rig)
	one := r.addSender(simnet.NewModel(link, 1), 0)
	prepare(one)
	r.runUntil(s.length())
	arrived := float64(one.delivered) * payload
	return over(arrived, s.length()) / s.rate, float64(one.sentBytes) / arrived
}

func asItIs(*sender) {}

func TestBottleneckIsFilledAtAnyLoss(t *testing.T) {
	testtree.SkipIfShort(t)
	var all []float64
	for _, s := range settings() {
		for _, loss := range []float64{0, 0.01, 0.05} {
			goodput, cost := alone(s, s.link(loss), asItIs)
			all = append(all, goodput)
			if goodput < 0.8 || cost > 1.2 {
				t.Errorf("%v, loss %v: goodput %.2f for %.2f bytes a byte", s, loss, goodput, cost)
			}
		}
		if goodput, _ := alone(s, s.link(0.2), asItIs); goodput < 0.6 {
			t.Errorf("%v: goodput %.2f at heavy loss", s, goodput)
		}
	}
	slices.Sort(all)
	if median := all[len(all)/2]; median < 0.87 {
		t.Errorf("the median goodput is %.2f", median)
	}
}

func TestAwkwardLinks(t *testing.T) {
	testtree.SkipIfShort(t)
	s := setting{rate: 20e6, roundTrip: 50 * ms, queue: 50 * ms}
	for name, prepare := range map[string]func(*sender){
		"loss in bursts":          func(one *sender) { one.out.Link.Burst = 20 },
		"jitter":                  func(one *sender) { one.out.Link.Jitter = 10 * ms },
		"a tiny buffer":           func(one *sender) { one.out.Link.Queue = 6000 },
		"a policer":               func(one *sender) { one.isPoliced = true },
		"a receiver with no time": func(one *sender) { one.isOld = true },
		"an outage":               func(one *sender) { one.out.Link.Outages = []simnet.Outage{{Start: 3 * time.Second, Length: 300 * ms}} },
		"a longer route":          func(one *sender) { one.rig.at(3*time.Second, func() { one.out.Link.Delay += 30 * ms }) },
		"sudden loss":             func(one *sender) { one.rig.at(3*time.Second, func() { one.out.Link.Loss = 0.1 }) },
	} {
		if goodput, cost := alone(s, s.link(0.02), prepare); goodput < 0.7 || cost > 1.35 {
			t.Errorf("%s: goodput %.2f for %.2f bytes a byte", name, goodput, cost)
		}
	}
}

// Jitter passes for a full queue, and lost answers for a receiver that has gone.
func TestHeavyLossNeverBringsTheRateToAHalt(t *testing.T) {
	s := setting{rate: 8e6, roundTrip: 20 * ms, queue: 50 * ms}
	for _, c := range []struct {
		loss   float64
		jitter time.Duration
	}{{0.3, 20 * ms}, {0.45, 0}, {0.45, 20 * ms}, {0.6, 0}} {
		link := s.link(c.loss)
		link.Jitter = c.jitter
		if goodput, _ := alone(s, link, asItIs); goodput < (1-c.loss)/3 {
			t.Errorf("%+v: goodput %.2f", c, goodput)
		}
	}
}

func TestRateFollowsTheBottleneck(t *testing.T) {
	testtree.SkipIfShort(t)
	for _, s := range settings() {
		for _, change := range []float64{0.5, 2} {
			r := new(rig)
			link := simnet.NewModel(s.link(0.01), 1)
			one := r.addSender(link, 0)
			soon := max(2*time.Second, 20*s.roundTrip)
			r.runUntil(soon)
			link.Link.Rate *= change
			r.runUntil(2 * soon)
			before := one.sentBytes
			r.runUntil(2*soon + soon/2)
			if share := over(float64(one.sentBytes-before), soon/2) / link.Link.Rate; share < 0.8 || share > 1.2 {
				t.Errorf("%v: sends at %.2f of a rate that has changed by %v", s, share, change)
			}
		}
	}
}

func TestTwoSendersShareALink(t *testing.T) {
	testtree.SkipIfShort(t)
	for _, s := range settings() {
		for _, late := range []time.Duration{3 * ms, s.length() / 3} {
			r := new(rig)
			link := simnet.NewModel(s.link(0.01), 1)
			first := r.addSender(link, 0)
			second := r.addSender(link, late)
			r.runUntil(late)
			before := first.delivered
			const leastDatagrams = 5000 // on a slow link, shares take that long to even out
			r.runUntil(late + max(s.length(), timeFor(leastDatagrams*blockBytes, s.rate)))
			if ratio := float64(first.delivered-before) / float64(second.delivered); ratio < 0.5 || ratio > 2 {
				t.Errorf("%v: the first gets %.2f times as much as one that is %v late", s, ratio, late)
			}
		}
	}
}

func TestNeitherWeNorTCPStarve(t *testing.T) {
	testtree.SkipIfShort(t)
	const late = 3 * time.Second
	s := setting{rate: 40e6, roundTrip: ms, queue: 50 * ms}
	for _, start := range []struct{ ours, theirs time.Duration }{{}, {ours: late}, {theirs: late}} {
		r := new(rig)
		link := simnet.NewModel(s.link(0.02), 1)
		one := r.addSender(link, start.ours)
		tcp := r.addCubic(link, start.theirs)
		both := max(start.ours, start.theirs)
		r.runUntil(both)
		one.delivered = 0
		tcp.delivered = 0
		r.runUntil(both + s.length())
		share := func(delivered int64) float64 { return over(float64(delivered)*payload, s.length()) / s.rate }
		if min(share(one.delivered), share(tcp.delivered)) < 0.3 {
			t.Errorf("starting at %+v, we get %.2f and TCP %.2f", start, share(one.delivered), share(tcp.delivered))
		}
	}
}

func TestRateFallsWithoutAnswersAndComesBack(t *testing.T) {
	s := setting{rate: 20e6, roundTrip: 50 * ms, queue: 50 * ms}
	r := new(rig)
	one := r.addSender(simnet.NewModel(s.link(0), 1), 0)
	one.back.Link.Outages = []simnet.Outage{{Start: 2 * time.Second, Length: 10 * time.Second}}
	rateFrom := func(start time.Duration) float64 {
		r.runUntil(start)
		before := one.sentBytes
		r.runUntil(start + 2*time.Second)
		return over(float64(one.sentBytes-before), 2*time.Second)
	}
	if soon, later := rateFrom(3*time.Second), rateFrom(9*time.Second); soon > s.rate/4 || later > soon/10 {
		t.Errorf("without answers the rate is %.0f, and then %.0f", soon, later)
	}
	if again := rateFrom(16 * time.Second); again < 0.9*s.rate {
		t.Errorf("with answers again the rate is %.0f", again)
	}
}

func TestAbsurdAnswersKeepToTheLimit(t *testing.T) {
	s := setting{rate: 20e6, roundTrip: 10 * ms, queue: 50 * ms}
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		anyNumber := func() uint64 { return random.Uint64() >> random.IntN(64) }
		r := new(rig)
		one := r.addSender(simnet.NewModel(s.link(0.01), seed), 0)
		one.finder.options = Options{Least: 1e6, Most: 5e6}
		for at := time.Duration(0); at < 3*time.Second; at += time.Duration(random.IntN(30)) * ms {
			r.at(at, func() {
				one.take(Report{
					Receiver:  random.Uint64N(seed + 2),
					IsOld:     random.IntN(8) == 0,
					HasEnough: random.IntN(8) == 0,
					IsOverrun: random.IntN(2) == 0,
					Position:  one.finder.prober.last().position,
					Missed:    anyNumber(),
					Arrived:   time.Duration(anyNumber()),
					Held:      time.Duration(anyNumber()),
				})
				if rate := one.finder.State().Rate; !(rate >= slowest && rate <= 5e6) {
					t.Fatalf("seed %d: the rate is %v", seed, rate)
				}
			})
		}
		r.runUntil(3 * time.Second)
		if sent := over(float64(one.sentBytes), 3*time.Second); sent > 5e6 {
			t.Errorf("seed %d: sent at %.0f", seed, sent)
		}
	}
}

func TestWishOfAnOldReceiverIsNoAnswerToTheFirstProbe(t *testing.T) {
	f := NewFinder(Options{Most: 1e9})
	f.Begin(blockBytes, epoch)
	f.Probe(0, epoch)
	f.Sent(blockBytes, 1, epoch)
	f.Take(Report{Receiver: 1, IsOld: true}, epoch.Add(30*time.Second))
	if roundTrip := f.group.leader().path.roundTrip; roundTrip != 0 {
		t.Errorf("its round trip is taken to be %v", roundTrip)
	}
}

func TestGroupIsAsIfRecountedAfterEachAnswer(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	f := NewFinder(Options{Least: 1e6, Most: 1e9})
	f.Begin(blockBytes, epoch)
	for position := range uint64(5000) {
		now := epoch.Add(time.Duration(position) * 100 * ms)
		f.Next(now)
		f.Probe(position, now)
		f.Sent(probeBytes, 0, now)
		f.Take(Report{
			Receiver:  random.Uint64N(8),
			IsOld:     random.IntN(16) == 0,
			HasEnough: random.IntN(2) == 0,
			IsOverrun: random.IntN(4) == 0,
			Position:  position,
			Arrived:   now.Sub(epoch) + time.Duration(random.IntN(200))*ms,
		}, now)

		before := f.group
		toWatch := f.group.recount()
		if len(toWatch) > 0 || f.group.census != before.census || len(f.group.watched) != len(before.watched) {
			t.Fatalf("after answer %d the group was %+v, and is %+v", position, before, f.group)
		}
		if f.isBlind() != (before.census.counting() == 0) {
			t.Fatalf("after answer %d, %d are watched of %+v", position, len(before.watched), before.census)
		}
	}
}

func TestSenderWithoutAnswersIsNotSilentForLong(t *testing.T) {
	for _, datagram := range []int{576, blockBytes, 9000, 65535} {
		f := NewFinder(Options{Most: 1e9})
		f.Begin(datagram, epoch)
		f.Sent(int64(datagram), 1, epoch)
		later := epoch.Add(time.Minute)
		f.Next(later)
		if silence := f.Sent(int64(datagram), 1, later); silence >= mostProbeTime {
			t.Errorf("a block of %d bytes takes %v", datagram, silence)
		}
	}
}
