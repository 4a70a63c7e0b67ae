package rate

import (
	"math"
	"time"
)

const (
	// A receiver is silent when it has left probes unanswered for leastSilence and so many round trips.
	leastSilence, silentRoundTrips = time.Second, 4
	// Where probes or answers are often lost, so many must go unanswered for each that usually does.
	// The others are held up meanwhile, so that ends after so many times the usual silence.
	silentTries, mostSilences = 10, 4
	// mostTries is how many probes an answer takes, if the most random loss is met both ways.
	mostTries = 1 / ((1 - mostRandomLoss) * (1 - mostRandomLoss))

	// A receiver is slow when it has held the rate under the least for so many turns, and so long.
	slowTurns, leastSlowTime = 3, 200 * time.Millisecond
	// slowMemory is how long it stays so, once it is no longer overrun.
	slowMemory = 5 * time.Second

	// A sender may run ahead of a receiver's answers by two round trips, by the probes that
	// may be lost, and by slack, which is for a receiver that stalls.
	lostProbes, slack = 4, 50 * time.Millisecond
)

// A Report is an answer, as far as it bears on the rate.
type Report struct {
	Receiver uint64
	// IsOld says that the receiver knows no probes. It answers them all, and tells no time.
	IsOld bool
	// HasEnough says that it needs no more blocks for now. Nothing below then holds.
	HasEnough bool
	// IsOverrun says that it is worse off than the probe allowed.
	IsOverrun bool

	// Position is that of the announcement that it answers. Missed counts the datagrams
	// until then that never came.
	Position, Missed uint64
	// Arrived is when that came, by the receiver's clock, and Held how long before the answer.
	Arrived, Held time.Duration
}

// sample returns what a report says of the probe that it answers.
func (r Report) sample(probe mark, now time.Time) sample {
	const century = 100 * 365 * 24 * time.Hour
	s := sample{
		mark:      probe,
		arrived:   time.Unix(0, 0).Add(clamp(r.Arrived, 0, century)),
		missed:    int64(min(r.Missed, math.MaxInt64/2)),
		roundTrip: clamp(now.Sub(probe.at)-max(r.Held, 0), time.Microsecond, longestDelay),
	}
	if r.IsOld {
		s.arrived = now
	}
	return s
}

// A presence is what decides whether a receiver counts.
type presence struct {
	isDone   bool // it needs no more of this transfer
	isSilent bool
	isSlow   bool
	isOld    bool
	// getsNothing says that it has lost many blocks, and never got one.
	getsNothing bool
}

// isActive reports whether it is there, and waits for blocks.
func (p presence) isActive() bool { return !p.isDone && !p.isSilent }

func (p presence) isLagging() bool { return p.isSlow || p.getsNothing }

// A receiver is one that has answered.
type receiver struct {
	id       uint64
	path     *path
	presence presence

	heard      time.Time
	unanswered time.Time // when it was first probed since its last sample; zero if it was not
	probes     int       // since then
	tries      float64   // how many probes an answer takes, smoothed; at least 1
	overrun    time.Time // when it was last known to be too slow
	blocksLost int64     // in a row
	hasGotAny  bool

	isWatched bool
	// isCalled says that it is watched, and has not been heard for a while. It may be dead.
	isCalled bool
	// acknowledged is the bytes that were sent before its last sample, or before it was watched.
	acknowledged int64
	keptUntil    time.Time // its place among the watched is safe until then
}

func (r *receiver) silence() time.Duration { return leastSilence + silentRoundTrips*r.path.roundTrip }

// binds reports whether the sender must keep to its rate.
func (r *receiver) binds() bool { return r.isWatched && !r.isCalled }

func (r *receiver) hasFallenSilent(now time.Time) bool {
	if r.unanswered.IsZero() {
		return false
	}
	silences := now.Sub(r.unanswered) / r.silence()
	return silences >= mostSilences || silences >= 1 && float64(r.probes) >= silentTries*(r.tries-1)
}

// probeBlocks is how many go between two probes, if no other receiver answers them.
func (r *receiver) probeBlocks() int64 {
	return max(int64(math.Round(float64(r.path.probeBlocks())/r.tries)), fewestProbeBlocks)
}

// noteProbe is for a probe that it is to answer.
func (r *receiver) noteProbe(now time.Time) {
	if r.unanswered.IsZero() {
		r.unanswered = now
		r.probes = 0
	}
	r.probes++
}

// noteTries takes a sample that follows another. Until there are many, the loss on the way
// out stands in for that on the way back.
func (r *receiver) noteTries(before, s sample) {
	const smoothing, firstDatagrams, firstGuess = 8, 1024, 2
	if r.isWatched && !before.isZero() {
		took := min(float64(s.mark.number-before.mark.number), mostTries)
		r.tries += (took - r.tries) / smoothing
	}
	if sent := float64(s.mark.position); sent < firstDatagrams {
		arriving := 1 - min(float64(s.missed)/(sent+firstGuess), mostRandomLoss)
		r.tries = max(r.tries, 1/(arriving*arriving))
	}
}

// watch has it answer from now on, when so many bytes have been sent.
func (r *receiver) watch(sent int64, now time.Time) {
	r.isWatched = true
	r.isCalled = now.Sub(r.heard) > r.silence()
	r.unanswered = time.Time{}
	r.acknowledged = sent
}

// hear takes any answer, when so many bytes have been sent.
func (r *receiver) hear(report Report, sent int64, now time.Time) {
	const caution = 4
	if r.presence.isSilent { // the path may be another now
		r.path.start(r.path.rate/caution, firstBoost, now)
	}
	if r.isCalled {
		r.acknowledged = sent
	}
	if report.IsOverrun {
		r.overrun = now
	}
	if !report.HasEnough {
		r.presence.isOld = report.IsOld
	}
	r.presence.isDone = report.HasEnough
	r.presence.isSilent = false
	r.isCalled = false
	r.heard = now
}

// measure takes a sample, and reports whether blocks have arrived since the last.
func (r *receiver) measure(s sample, now time.Time) (hasGotBlocks bool) {
	before := r.path.last
	if s.mark.number <= before.mark.number { // overtaken, or said again
		return false
	}
	r.unanswered = time.Time{}
	r.acknowledged = max(r.acknowledged, s.mark.bytes)
	r.noteTries(before, s)
	if r.isWatched {
		r.path.steer(s, now)
	} else {
		r.path.observe(s)
	}

	blocks := s.mark.blocks - before.mark.blocks
	if before.isZero() || blocks == 0 {
		return false
	}
	if blocks <= s.missed-before.missed {
		r.blocksLost += blocks
		r.presence.getsNothing = !r.hasGotAny && r.blocksLost >= firstFlight
		return false
	}
	r.blocksLost = 0
	r.hasGotAny = true
	r.presence.getsNothing = false
	return true
}

// judgeSlowness decides whether it takes less than a rate.
func (r *receiver) judgeSlowness(least float64, now time.Time) {
	if !r.isWatched {
		r.presence.isSlow = r.presence.isSlow && now.Sub(r.overrun) < slowMemory
		return
	}
	p := r.path
	isHeld := !p.heldSince.IsZero() && now.Sub(p.heldSince) >= max(slowTurns*p.turn(), leastSlowTime)
	r.presence.isSlow = isHeld && p.rate < least
	if r.presence.isSlow {
		r.overrun = now
	}
}

// window returns how many bytes may be under way to it at a rate, with probes so far apart.
func (r *receiver) window(rate float64, s spacing) float64 {
	p := r.path
	least := float64(max(firstFlight, 2*s.blocks)) * p.datagram
	if !p.isMeasured() {
		return max(least, bytesIn(p.roundTrip, rate))
	}
	return max(least, bytesIn(2*p.roundTrip+scale(s.usual, lostProbes*r.tries)+slack, rate))
}
