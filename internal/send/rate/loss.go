package rate

import (
	"math"
	"time"
)

const (
	// A verdict on loss takes at least so many datagrams.
	leastBatch = 48
	// The random loss is averaged over so many batches, and at least so many datagrams.
	rememberedBatches, rememberedDatagrams = 16, 2048
	// mostRandomLoss keeps a link that carries nothing from being flooded.
	mostRandomLoss = 0.75
	// The loss of a batch stands out if chance would make it so once in a thousand.
	unlikely = 3.1
	// Less than so much over the usual loss does not matter: at a full queue, and without
	// one, where it takes a slower turn to find the cause.
	leastOverflow, leastPoliced = 0.01, 0.04
)

// A count is of datagrams.
type count struct{ sent, missed float64 }

func (c *count) add(more count) {
	c.sent += more.sent
	c.missed += more.missed
}

func (c count) loss() float64 { return clamp(c.missed/max(c.sent, 1), 0, 1) }

// deviations returns by how many standard deviations c has lost more than another, if
// datagrams are lost one by one.
func (c count) deviations(other count) float64 {
	both := c
	both.add(other)
	deviation := math.Sqrt(both.loss() * (1 - both.loss()) * (1/c.sent + 1/other.sent))
	if deviation == 0 {
		return 0
	}
	return (c.loss() - other.loss()) / deviation
}

// A batch gathers intervals until there are enough to judge.
type batch struct {
	count   count
	bytes   float64
	sending time.Duration
}

func (b *batch) add(more batch) {
	b.count.add(more.count)
	b.bytes += more.bytes
	b.sending += more.sending
}

// fill adds an interval. Once the batch has lasted for span, it returns that and begins the next.
func (b *batch) fill(i interval, span time.Duration) (whole batch, isWhole bool) {
	b.add(batch{count: i.count, bytes: i.bytes, sending: i.sending})
	if b.count.sent < leastBatch || b.sending < span {
		return batch{}, false
	}
	whole = *b
	*b = batch{}
	return whole, true
}

// departures returns the rate at which it left, and arrivals the part of that which came.
func (b batch) departures() float64 { return over(b.bytes, b.sending) }

func (b batch) arrivals() float64 { return b.departures() * (1 - b.count.loss()) }

// A verdict says what the loss of a batch means.
type verdict int

const (
	nothingNew verdict = iota
	overflow           // a queue is full
	suspect            // there is no queue, and yet much was lost, which may have been a burst
	policed            // there is no queue, and yet the loss stays high: the rate must fall, as a test
	harmless           // the loss has not fallen with the rate, and is now the usual one
)

// loss tells a path's random loss from that which our rate causes.
type loss struct {
	random count
	// clumping is how many times its variance exceeds that of single losses.
	clumping float64

	atFullQueue, otherwise batch
	descent                descent

	// unproven is what was sent without a queue, and is not yet known to have been under the
	// link's rate. That is known when a queue forms, or when more is seen to arrive.
	unproven batch

	isSuspect bool      // too much was lost without a queue, which may have been a burst
	cutAt     time.Time // when the rate fell as a test; zero unless that is under way
	beforeCut count
	// hasPolicer says that the loss fell in the last test. Only tests can then show the random loss.
	hasPolicer bool
}

func newLoss() loss {
	const firstGuess = 16 // datagrams, of which none is lost
	return loss{random: count{sent: firstGuess}, clumping: 1}
}

// usual returns the share that is lost at any rate.
func (l *loss) usual() float64 { return min(l.random.loss(), mostRandomLoss) }

// isInDoubt reports whether the rate should not rise until the next verdict.
func (l *loss) isInDoubt() bool { return l.isSuspect || !l.cutAt.IsZero() }

// chance is by how many standard deviations chance may move the loss.
func (l *loss) chance() float64 { return unlikely * math.Sqrt(max(l.clumping, 1)) }

// standsOut reports whether a loss exceeds the usual one by so much, and beyond chance. The
// usual one is taken to rest on at least so many datagrams.
func (l *loss) standsOut(c count, by, trust float64) bool {
	sent := max(l.random.sent, trust)
	usual := count{sent: sent, missed: l.usual() * sent}
	return c.loss() > l.usual()+by && c.deviations(usual) > l.chance()
}

// note takes an interval, and judges a batch once that has lasted for span.
func (l *loss) note(i interval, span time.Duration, now time.Time) verdict {
	if random, isShown := l.descent.note(i, span, l.usual()); isShown {
		*l = loss{random: random, clumping: l.clumping}
		return harmless
	}
	if i.mayHaveOverflowed && !l.isInDoubt() { // a queue that is surely one ends the doubt
		return l.noteAtFullQueue(i, span)
	}
	if i.began.Before(l.cutAt) {
		return nothingNew
	}
	b, isWhole := l.otherwise.fill(i, span)
	if !isWhole {
		return nothingNew
	}
	l.followDown(b.count)
	return l.judge(b, now)
}

func (l *loss) noteAtFullQueue(i interval, span time.Duration) verdict {
	b, isWhole := l.atFullQueue.fill(i, span)
	if !isWhole {
		return nothingNew
	}
	l.followDown(b.count)
	// At a full queue it is safe to trust an estimate that rests on little.
	if l.standsOut(b.count, leastOverflow, rememberedDatagrams) {
		return overflow
	}
	return nothingNew
}

// noteQueue says that a queue has formed, so the link has not been dropping for lack of one.
func (l *loss) noteQueue() {
	if !l.isInDoubt() {
		l.learn(l.unproven.count)
	}
	l.unproven = batch{}
	l.isSuspect = false
	l.cutAt = time.Time{}
}

// followDown forgets quickly, for a loss that is thought too high lets a queue overflow.
func (l *loss) followDown(c count) {
	if c.deviations(l.random) < -l.chance() {
		l.random = count{sent: c.sent, missed: l.random.loss() * c.sent}
		l.random.add(c)
	}
}

// judge is for a batch that has met no full queue, as far as its delays tell.
func (l *loss) judge(b batch, now time.Time) verdict {
	const clearlyMore, burstBatches = 1.1, 4
	if !l.cutAt.IsZero() {
		return l.conclude(b.count)
	}
	if !l.hasPolicer && b.arrivals() > clearlyMore*l.unproven.arrivals() {
		l.learn(l.unproven.count)
		l.unproven = batch{}
	}
	l.unproven.add(b)
	isLong := l.unproven.count.sent > burstBatches*b.count.sent
	isExcess := l.standsOut(b.count, leastPoliced, 0) || isLong && l.standsOut(l.unproven.count, leastPoliced, 0)
	wasSuspect := l.isSuspect
	l.isSuspect = isExcess && !wasSuspect
	if !isExcess {
		return nothingNew
	}
	if !wasSuspect {
		return suspect
	}
	l.beforeCut = b.count
	l.unproven = batch{}
	l.cutAt = now
	return policed
}

// conclude takes what was sent in a test. That was less than had arrived, so its loss is random.
func (l *loss) conclude(test count) verdict {
	l.cutAt = time.Time{}
	l.hasPolicer = test.loss()-l.usual() < (l.beforeCut.loss()-l.usual())/2
	if l.hasPolicer {
		l.learn(test)
		return nothingNew
	}
	l.random = test
	return harmless
}

func (l *loss) learn(c count) {
	// One outage must not hide all that comes after it.
	const smoothing, mostDeviations = 16, 10
	if c.sent == 0 {
		return
	}
	deviations := min(c.deviations(l.random), mostDeviations)
	l.clumping += (deviations*deviations - l.clumping) / smoothing

	l.random.add(c)
	if most := max(rememberedDatagrams, rememberedBatches*c.sent); l.random.sent > most {
		l.random = count{sent: most, missed: l.random.loss() * most}
	}
}
