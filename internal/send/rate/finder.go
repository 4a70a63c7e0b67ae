package rate

import (
	"math"
	"slices"
	"sync"
	"time"
)

const (
	// A send begins with firstFlight datagrams in a round trip, but at no less than firstRate.
	firstFlight, firstRate = 16, 2e6
	// While nobody counts, the rate is at most blindRate, and halves in each blindHalving.
	blindRate, blindHalving = 4e6, time.Second
	// slowest keeps a sender alive in the eyes of its receivers. While nobody counts, a
	// block also takes no more than longestBlindBlock, however large it is.
	slowest, longestBlindBlock = 8e3, 1500 * time.Millisecond

	// speakingUp is how long a receiver that is not watched takes to notice that it is overrun.
	// While there are any, the rate no more than doubles until their word could have come.
	speakingUp = 100 * time.Millisecond
)

// Options are a Finder's limits.
type Options struct {
	// Most is never exceeded; it may be infinite. A receiver that takes less than Least
	// does not count while there is one that may take more.
	Least, Most float64
	// Expected is the number of receivers, and Spread the longest that one waits before it speaks up.
	Expected int
	Spread   time.Duration
}

// A Finder finds the rate for one destination, over all the transfers that go there, one
// at a time. It is safe for concurrent use.
type Finder struct {
	options Options

	mu         sync.Mutex
	datagram   int
	prober     prober
	group      group
	led, blind float64 // the rate while somebody counts, and while nobody does
	rateSet    time.Time
	answered   time.Time // by anybody
	deliveries int64

	hasJustProbed bool // in the last step
}

// NewFinder returns one that has heard nobody.
func NewFinder(o Options) *Finder {
	return &Finder{options: o, group: group{byID: map[uint64]*receiver{}}, led: firstRate}
}

func (f *Finder) lock() (unlock func()) {
	f.mu.Lock()
	return f.mu.Unlock
}

// Begin starts a transfer, whose blocks take so many bytes on the wire. What is known of the paths stays.
func (f *Finder) Begin(datagram int, now time.Time) {
	defer f.lock()()
	f.datagram = datagram
	f.prober.begin()
	f.group.forget(now)
	for _, r := range f.group.all {
		r.presence.isDone = false
		r.isWatched = false
		r.path.last = sample{}
		r.path.datagram = float64(datagram)
	}
	f.regroup(now)
	f.blind = blindRate
	f.rateSet = now
}

// A State is what a Finder goes by.
type State struct {
	Rate float64
	// Leader is the receiver that sets the pace, or zero.
	Leader uint64
	// IsBlind says that nobody counts, and IsUnanswered that nobody is there at all.
	IsBlind, IsUnanswered bool
	// LosesAllBlocks says that a receiver answers the probes, and has got none of many blocks.
	LosesAllBlocks bool
	// Deliveries grows whenever a receiver is known to have got a block.
	Deliveries int64
}

// State returns how things stand.
func (f *Finder) State() State {
	defer f.lock()()
	s := State{
		Rate:           f.rate(),
		IsBlind:        f.isBlind(),
		IsUnanswered:   f.isBlind() && f.group.census.done == 0,
		LosesAllBlocks: slices.ContainsFunc(f.group.watched, func(r *receiver) bool { return r.blocksLost >= firstFlight }),
		Deliveries:     f.deliveries,
	}
	if leader := f.group.leader(); leader != nil {
		s.Leader = leader.id
	}
	return s
}

// IsPassedOver reports whether a receiver takes less than the least rate, and does not count for now.
func (f *Finder) IsPassedOver(id uint64) bool {
	defer f.lock()()
	r := f.group.byID[id]
	return r != nil && r.presence.isActive() && r.presence.isSlow && !f.group.counts(r)
}

// isBlind reports whether nobody counts. Otherwise somebody is watched.
func (f *Finder) isBlind() bool { return len(f.group.watched) == 0 }

func (f *Finder) rate() float64 {
	if f.isBlind() {
		return min(max(f.blind, slowest, over(float64(f.datagram), longestBlindBlock)), f.options.Most)
	}
	return min(f.led, f.options.Most)
}

// followLeader brings the rate up to date.
func (f *Finder) followLeader(now time.Time) {
	elapsed := now.Sub(f.rateSet).Seconds()
	f.rateSet = now
	leader := f.group.leader()
	switch {
	case f.isBlind() && f.prober.hasSentBlocks:
		f.blind = max(f.blind*math.Exp2(-elapsed/blindHalving.Seconds()), f.askingRate(now))
	case leader == nil:
	case f.group.census.counting() > len(f.group.watched):
		doubling := leader.path.roundTrip + speakingUp + f.options.Spread
		f.led = min(leader.path.rate, f.rate()*math.Exp2(min(elapsed/doubling.Seconds(), 1)))
	default:
		f.led = leader.path.rate
	}
}

// askingRate returns the least blind rate while answers come. They are from receivers that
// have enough and are yet to confirm, and those go away from a sender that is too quiet.
func (f *Finder) askingRate(now time.Time) float64 {
	const blockTime = 50 * time.Millisecond
	if now.Sub(f.answered) > leastSilence+2*f.options.Spread {
		return 0
	}
	return min(over(float64(f.datagram), blockTime), f.firstBlindRate())
}

// firstBlindRate is where the rate starts to fall from, when the last receiver stops counting.
func (f *Finder) firstBlindRate() float64 { return min(f.led/2, blindRate) }

// A Step is what the sender is to do next: probe, send blocks, or wait.
type Step struct {
	Probe  bool
	Blocks int64     // the most that may go in one write
	Until  time.Time // when to ask again, unless an answer comes first
}

// Next is for a sender that has blocks to send, and whose last write has had its time.
func (f *Finder) Next(now time.Time) Step {
	defer f.lock()()
	step := f.nextStep(now)
	f.hasJustProbed = step.Probe
	return step
}

func (f *Finder) nextStep(now time.Time) Step {
	if found := f.group.markSilent(now); found {
		f.regroup(now)
	}
	f.followLeader(now)
	if due, isPausing := f.prober.dueInPause(); isPausing {
		return probeAt(due, now)
	}
	s := f.spacing()
	if f.mustWait(s) {
		return probeAt(f.prober.dueWhileWaiting(s), now)
	}
	f.prober.noteGap(now)
	// Where a write blocks, each probe takes so long that the next would be due.
	if f.hasJustProbed || !f.prober.isDue(s, now) {
		return Step{Blocks: f.prober.blocksUntilDue(s)}
	}
	f.considerPause(now)
	return Step{Probe: true}
}

func probeAt(due, now time.Time) Step {
	if due.After(now) {
		return Step{Until: due}
	}
	return Step{Probe: true}
}

func (f *Finder) spacing() spacing {
	s := spacing{blocks: probeSpacing, time: leastProbeTime, tries: 1}
	answering := f.group.census.old + len(f.group.named())
	if answering > 1 {
		s.blocks = int64(answering * answerSpacing)
	}
	if answering > 1 && f.options.Expected >= LeastCrowd {
		s.blocks *= crowdSpacing
	}
	if leader := f.group.leader(); leader != nil {
		s.time = max(s.time, leader.path.span()/2)
		if answering == 1 {
			s.blocks = leader.probeBlocks()
		}
		flight := bytesIn(leader.path.roundTrip, f.rate()) / float64(f.datagram)
		if !leader.path.isMeasured() && answering <= mostNamed && flight <= 2*firstFlight {
			s = spacing{blocks: firstFlight / 4} // the first flight must have probes in it
		}
		s.tries = leader.tries
	}
	s.usual = clamp(timeFor(float64(s.blocks)*float64(f.datagram), f.rate()), max(s.time, leastProbeTime), mostProbeTime)
	return s
}

// mustWait reports whether too many blocks are under way, or those who count are yet to be heard.
func (f *Finder) mustWait(s spacing) bool {
	if f.group.leader() == nil {
		return !f.isBlind()
	}
	return slices.ContainsFunc(f.group.watched, func(r *receiver) bool {
		return r.binds() && float64(f.prober.next.bytes-r.acknowledged) >= r.window(f.rate(), s)
	})
}

// considerPause starts one, if it is due and would tell anything.
func (f *Finder) considerPause(now time.Time) {
	// Alone, a pause leaves the link idle for a short queue's time, so it is rare. Among
	// others it only leaves the link to them.
	const floorsAlone, queuesShared, mostlyOurs, leastTurns = 150, 12, 0.85, 2
	leader := f.group.leader()
	if leader == nil || now.Before(f.prober.pause.next) || !leader.path.isMeasured() || !leader.path.needsPause(now) {
		return
	}
	p := leader.path
	queue := min(max(p.standing(), p.floor()), longestPause/2)
	period := queuesShared * queue
	if p.share.isMeasured() && p.share.of(p.rate) >= mostlyOurs {
		period = floorsAlone * p.floor()
	}
	period = scale(max(period, leastTurns*p.turn()), leader.tries) // it tells nothing unless its probes are answered
	f.prober.startPause(2*queue, period, min(f.rate(), p.carried()), now)
}

// A Probe says who is to answer it. The others do only if they are worse off than Wait or Loss.
type Probe struct {
	Named []uint64
	Wait  time.Duration // in queues
	Loss  float64
}

// Probe logs a probe that is leaving now, with so many datagrams of its transfer before it.
func (f *Finder) Probe(position uint64, now time.Time) Probe {
	const lossMargin = 0.1
	defer f.lock()()
	f.prober.noteProbe(position, now)
	probe := Probe{Wait: 2 * shortQueue, Loss: lossMargin}
	for _, r := range f.group.watched {
		r.noteProbe(now)
		if p := r.path; p.isMeasured() {
			probe.Wait = max(probe.Wait, max(p.standing(), p.target())*3/2+shortQueue)
			probe.Loss = max(probe.Loss, max(p.flow.sum().count.loss(), p.loss.usual())+lossMargin)
		}
	}
	named := f.group.named()
	if f.isBlind() {
		named = f.group.lastHeard()
	}
	for _, r := range named {
		probe.Named = append(probe.Named, r.id)
	}
	return probe
}

// Sent counts a write of so many bytes, which had so many blocks in it. It returns the
// time that must pass until the next.
func (f *Finder) Sent(bytes, blocks int64, now time.Time) time.Duration {
	defer f.lock()()
	length := timeFor(float64(bytes), f.rate())
	f.prober.noteWrite(bytes, blocks, length, now)
	return length
}

// Take takes an answer.
func (f *Finder) Take(report Report, now time.Time) {
	defer f.lock()()
	r, isNew := f.group.find(report.Receiver, f.datagram)
	if r == nil {
		return
	}
	f.answered = now
	before := r.presence
	r.hear(report, f.prober.next.bytes, now)
	if probe, found := f.probeOf(report); found {
		if hasGotBlocks := r.measure(report.sample(probe, now), now); hasGotBlocks {
			f.deliveries++
		}
	}
	r.judgeSlowness(f.options.Least, now)

	f.group.census.add(before, -1)
	f.group.census.add(r.presence, 1)
	if (isNew || r.presence != before) && f.group.needsRecount(r) {
		f.regroup(now)
	}
	if report.IsOverrun && !r.isWatched && f.group.counts(r) {
		f.heed(r, now)
	}
	f.followLeader(now)
}

// probeOf returns the probe that a report tells of, if any.
func (f *Finder) probeOf(report Report) (probe mark, found bool) {
	// An old receiver that has heard no probe names position 0, as if it answered the first.
	hasHeardNone := report.IsOld && report.Position == 0 && f.prober.hasSentBlocks
	if report.HasEnough || hasHeardNone {
		return mark{}, false
	}
	return f.prober.find(report.Position)
}

// heed watches a receiver that has spoken up, unless the last that did is still being measured.
func (f *Finder) heed(r *receiver, now time.Time) {
	const keptTurns = 3
	if hasRoom := f.group.makeRoom(now); !hasRoom {
		return
	}
	r.watch(f.prober.next.bytes, now)
	r.path.start(f.rate(), 0, now)
	r.keptUntil = now.Add(keptTurns * (r.path.turn() + f.spacing().usual))
	f.regroup(now)
}

// regroup decides anew who counts and who is watched.
func (f *Finder) regroup(now time.Time) {
	wasBlind := f.isBlind()
	for _, r := range f.group.recount() {
		r.watch(f.prober.next.bytes, now)
		if r.path.rate == 0 {
			r.path.start(f.openingRate(r.path), firstBoost, now)
		}
	}
	if f.isBlind() && !wasBlind {
		f.blind = f.firstBlindRate()
	}
}

// openingRate returns where a path starts that was never watched. In a crowd that is low,
// since most of it is not watched.
func (f *Finder) openingRate(p *path) float64 {
	if f.prober.next.blocks > 0 || f.options.Expected > mostNamed || p.roundTrip == 0 {
		return max(f.led, firstRate)
	}
	return max(over(firstFlight*p.datagram, max(p.roundTrip, time.Millisecond)), firstRate)
}
