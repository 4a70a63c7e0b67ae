package rate

import (
	"math"
	"time"
)

// Queues.
const (
	// shortQueue is what a sender keeps in a bottleneck that it has to itself, or on a slow
	// link shortQueueDatagrams. It is half of a small buffer, and more than a busy host's jitter.
	shortQueue          = 5 * time.Millisecond
	shortQueueDatagrams = 2
	// longestQueue is the most that it bears among others.
	longestQueue = 250 * time.Millisecond
	// leastQueue is the smallest buffer that is told from none.
	leastQueue = time.Millisecond
	// jitters is how many times the jitter a queue must be, to be told from none.
	jitters = 3
)

// A boost is the share by which the rate exceeds what is carried, while there is no queue.
const (
	firstBoost = 2.0
	// Once a queue was found the boost starts again from leastBoost. Each turn that finds
	// none multiplies it by boostGrowth, up to fullBoost.
	leastBoost, fullBoost = 0.01, 1.0
	boostGrowth           = 3
)

const (
	// leastSpan is the shortest time over which a rate is measured.
	leastSpan = 20 * time.Millisecond
	// overflowGreed is by how much a sender that is alone may exceed a queue that is full. It is
	// lost, but brings senders to even shares in a buffer that is too small for their queues.
	overflowGreed = 0.012
	// testCut is the share of what arrives that is sent, to see if loss falls with the rate.
	testCut = 0.85
)

// A path finds the rate for one receiver.
type path struct {
	rate      float64       // zero until it is started
	roundTrip time.Duration // smoothed
	datagram  float64       // the size of a block on the wire

	last  sample // zero before the first of a transfer
	flow  flow
	queue queue
	loss  loss
	share share

	hasLostMost bool // of the last interval

	boost float64
	// emptySince is from when probes have found no queue at this boost, and queuedSince from
	// when they have found one. The first is zero while there is a queue.
	emptySince, queuedSince time.Time
	// heldSince is from when the path has held the rate down; zero while that rises freely.
	heldSince time.Time

	overflowed time.Time     // when a full queue last lost datagrams
	buffer     time.Duration // how long that queue was, or zero
}

func newPath(datagram int) *path {
	return &path{datagram: float64(datagram), loss: newLoss()}
}

// start has the path find its rate anew, from the one that is given.
func (p *path) start(rate, boost float64, now time.Time) {
	p.rate = max(rate, slowest)
	p.boost = boost
	p.flow = nil
	p.emptySince = time.Time{}
	p.queuedSince = now
	p.heldSince = time.Time{}
}

// isMeasured reports whether the rate rests on what has arrived.
func (p *path) isMeasured() bool { return len(p.flow) > 0 }

// isRacing reports whether the rate at least doubles in each turn.
func (p *path) isRacing() bool { return p.boost >= fullBoost }

// span is the time over which rates and queues are measured.
func (p *path) span() time.Duration { return max(leastSpan, p.roundTrip/8) }

func (p *path) turn() time.Duration {
	return p.roundTrip + max(p.span(), timeFor(float64(p.probeBlocks())*p.datagram, p.rate))
}

// probeBlocks is how many go between two probes. A sender that has little of a slow link
// must not be slower to act than the others, or it would stay behind.
func (p *path) probeBlocks() int64 {
	return max(int64(math.Ceil(probeSpacing*p.share.of(p.rate))), fewestProbeBlocks)
}

// floor is the queue to keep in a bottleneck that nobody shares.
func (p *path) floor() time.Duration {
	capacity := p.rate / p.share.of(p.rate)
	return max(shortQueue, timeFor(shortQueueDatagrams*p.datagram, capacity))
}

// noticeable is the shortest queue that is surely one.
func (p *path) noticeable() time.Duration { return p.floor() + jitters*p.queue.jitter }

// target is the queue to keep. It grows steeply as our share falls. So a sender with
// less than its part bears a longer queue than one with more, and gains on it. And one
// beside TCP, which fills any buffer, does not starve.
func (p *path) target() time.Duration {
	share := p.share.of(p.rate)
	forShare := scale(p.floor(), math.Pow(share, -3))
	if p.buffer > 0 { // two equal senders must fit in, and the way there be steeper still
		const atHalf = 0.8
		forShare = min(forShare, scale(min(p.buffer, longestQueue), atHalf*math.Pow(2*share, -5)))
	}
	return max(min(forShare, longestQueue), p.floor()) + jitters*p.queue.jitter
}

func (p *path) standing() time.Duration { return p.queue.standing(p.span()) }

// mayBeFull reports whether a datagram that waited so long may have met a full queue.
func (p *path) mayBeFull(wait time.Duration) bool {
	return wait > leastQueue && wait > p.queue.peak()*3/4-jitters*p.queue.jitter
}

// hasOverflowed reports whether a full queue has lately lost datagrams.
func (p *path) hasOverflowed(now time.Time) bool {
	const turns = 8
	return now.Sub(p.overflowed) < turns*p.turn()
}

// needsPause reports whether a pause would tell anything: our share of a steady queue, or
// whether a queue that was full from the start has passed for the path's own delay.
func (p *path) needsPause(now time.Time) bool {
	const someLoss = 0.02
	standing := p.standing()
	if standing >= p.noticeable()*3/4 {
		return !p.isRacing() && now.Sub(p.heldSince) >= p.turn()
	}
	overflowsEarly := p.boost == 0 && p.hasOverflowed(now) && p.buffer < p.floor()
	losesWithoutQueue := p.boost < firstBoost && p.loss.usual() > someLoss && standing < leastQueue
	return p.loss.isInDoubt() || overflowsEarly || losesWithoutQueue
}

// observe takes a sample for its times alone. It returns the one before.
func (p *path) observe(s sample) (before sample) {
	const smoothing, keptTurns = 4, 4
	if p.roundTrip == 0 {
		p.roundTrip = s.roundTrip
	}
	p.roundTrip += (s.roundTrip - p.roundTrip) / smoothing
	p.queue.note(delay{sent: s.mark.at, taken: s.delay()}, keptTurns*(p.roundTrip+p.span()))
	before = p.last
	p.last = s
	return before
}

// steer takes a sample, and sets the rate.
func (p *path) steer(s sample, now time.Time) {
	before := p.observe(s)
	if before.isZero() {
		return
	}
	waitBefore := p.queue.wait(before.delay())
	wait := p.queue.wait(s.delay())
	if s.mark.withheld > 0 && s.mark.number == before.mark.number+1 && waitBefore >= p.floor()/2 {
		p.share.notePause(s.mark.withheld, waitBefore-wait)
	}

	i := between(before, s)
	i.mayHaveOverflowed = p.mayBeFull(max(waitBefore, wait))
	tellsLoss, tellsRate := p.screen(i, s.mark.gaps != before.mark.gaps)
	if tellsRate {
		p.flow.add(i, p.span(), p.leastDatagrams(i))
	}
	if !tellsLoss || !p.isMeasured() {
		return
	}
	v := p.judgeLoss(i, now)
	if !tellsRate && v == nothingNew {
		return
	}
	p.adjustBoost(v, s.mark.at, now)
	p.rate = max(p.nextRate(v, wait, now), slowest)
	if p.isRacing() {
		p.heldSince = time.Time{}
	} else if p.heldSince.IsZero() {
		p.heldSince = now
	}
}

// leastDatagrams returns how many a measurement needs, so that a few losses are no large part.
func (p *path) leastDatagrams(latest interval) float64 {
	switch {
	case !p.isRacing():
		return float64(2 * p.probeBlocks())
	case latest.mayHaveOverflowed && p.standing() >= leastQueue: // they could end the race
		return 4 * probeSpacing
	}
	return 0
}

// screen reports what an interval tells of the bottleneck. One with a gap in it tells no rate,
// and an outage tells nothing. A flood looks like both, but goes on.
func (p *path) screen(i interval, hasGap bool) (tellsLoss, tellsRate bool) {
	if i.count.sent < probeSpacing {
		return true, !hasGap
	}
	hadLostMost := p.hasLostMost
	p.hasLostMost = i.count.loss() > (1+p.loss.usual())/2
	if p.hasLostMost {
		isFlood := hadLostMost || !p.isMeasured() || p.isRacing()
		return isFlood, isFlood
	}
	return true, !hasGap
}

func (p *path) judgeLoss(i interval, now time.Time) verdict {
	v := p.loss.note(i, p.span(), now)
	switch v {
	case overflow:
		p.overflowed = now
		p.buffer = p.queue.peak()
	case harmless:
		p.overflowed = time.Time{}
		p.buffer = 0
	}
	standing := p.standing()
	if p.buffer > 0 {
		p.buffer = max(p.buffer, standing)
	}
	if i.mayHaveOverflowed && standing >= p.noticeable()/2 {
		p.loss.noteQueue()
		p.share.noteCarried(p.carried())
	}
	return v
}

// carried returns what the bottleneck has lately served of ours, randomly lost datagrams
// included. Only where it may have dropped some is there any need to count those that came.
func (p *path) carried() float64 {
	const mostLuck, implausible = 1.1, 0.5
	all := p.flow.sum()
	notDropped := (1 - all.count.loss()) / (1 - p.loss.usual())
	if all.mayHaveOverflowed || notDropped < implausible {
		bottom := min(p.loss.descent.bottom(), all.servedRate())
		return max(all.servedRate()*min(notDropped, mostLuck), bottom)
	}
	return all.servedRate()
}

// isThrottled reports whether the bottleneck has carried clearly less than was sent.
func (p *path) isThrottled() bool {
	const clearlyLess = 0.7
	return p.carried() < clearlyLess*p.flow.sum().sentRate()
}

// adjustBoost takes the time at which the last sample was sent.
func (p *path) adjustBoost(v verdict, sent, now time.Time) {
	// Where others keep a queue, a newcomer must press on until it is held back itself.
	const pressingTurns = 5
	standing := p.standing()
	if standing < p.noticeable() {
		p.queuedSince = now
	}
	isPressing := p.isRacing() && !p.isThrottled() && now.Sub(p.queuedSince) < pressingTurns*p.turn()
	switch {
	case v == harmless:
		p.boost = fullBoost
	case isPressing && v != policed:
	case standing >= p.noticeable() || v == policed || v == overflow:
		p.boost = 0
		p.emptySince = time.Time{}
	case standing >= p.noticeable()/2 || p.loss.isInDoubt():
		p.emptySince = time.Time{}
	case p.emptySince.IsZero():
		p.emptySince = now
	case sent.Sub(p.emptySince) >= p.span():
		p.boost = max(p.boost, clamp(boostGrowth*p.boost, leastBoost, fullBoost))
		p.emptySince = now
	}
}

// nextRate takes how long the last probe has waited.
func (p *path) nextRate(v verdict, wait time.Duration, now time.Time) float64 {
	all := p.flow.sum()
	standing := p.standing()
	carried := p.carried()
	switch {
	case v == policed:
		return testCut * all.servedRate() * (1 - all.count.loss())
	case v == suspect && standing < p.noticeable():
		return min(p.rate, carried)
	case p.loss.isInDoubt() && standing < p.noticeable():
		return p.rate
	case p.boost > 0 && wait >= p.noticeable() && (!p.isRacing() || p.isThrottled()):
		return carried // a queue begins, or the receiver has stalled
	case standing >= p.noticeable()/2 || all.mayHaveOverflowed && p.hasOverflowed(now):
		return carried * (1 + p.excess(standing, now))
	}
	// Without a queue, what is carried is only what was sent. That is no reason to slow down.
	return clamp(p.rate, carried*(1+p.excess(standing, now)), carried*(1+firstBoost))
}

// excess returns the share by which to send more than is carried, or if negative, less.
func (p *path) excess(standing time.Duration, now time.Time) float64 {
	// The queue is to reach its target in two turns. Any faster, and it would swing.
	const turns, most = 2, 0.5
	toTarget := clamp(float64(p.target()-standing)/float64(turns*p.turn()), -most, most)
	if p.hasOverflowed(now) {
		toTarget = min(toTarget, overflowGreed*math.Pow(p.share.of(p.rate), -1.5))
	}
	if p.boost > 0 {
		return max(toTarget, p.boost)
	}
	return toTarget
}
