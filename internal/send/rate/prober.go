package rate

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// Probes are at least so many datagrams apart, and so much time. With several who
	// answer, each adds answerSpacing datagrams, which keeps the answers under 1% of the traffic.
	probeSpacing, answerSpacing = 8, 12
	leastProbeTime              = 10 * time.Millisecond
	// Where a sender has little of a link, or many probes are lost, they come down to so few blocks apart.
	fewestProbeBlocks = 2
	// In a crowd they are further apart, since the last words of all take their share too.
	crowdSpacing = 3
	// mostProbeTime bounds their spacing on a slow link, and while the sender waits.
	mostProbeTime = 2 * time.Second
	waitingProbes = 250 * time.Millisecond

	// mostMarks bounds the log. An answer to an older probe is of no use.
	mostMarks = 4096
	// leastGap is a time without datagrams that a timer's lateness does not explain.
	leastGap = 5 * time.Millisecond

	longestPause = 100 * time.Millisecond
)

// LeastCrowd is how many receivers make a crowd, whose answers must be kept few.
const LeastCrowd = 200

// A mark is a probe as its sender remembers it.
type mark struct {
	number   int64
	position uint64 // the datagrams of its transfer before it, as a receiver counts them
	at       time.Time

	// These count all that went before it.
	bytes, blocks int64
	gaps          int

	withheld float64 // the bytes that a pause has held back since the mark before
}

// A prober keeps the log of probes, and says when the next one is due.
type prober struct {
	marks []mark    // of this transfer, oldest first
	next  mark      // the counts so far
	busy  time.Time // until when the last write has its turn

	hasSentBlocks bool // of this transfer
	idleProbes    int  // in a row, with no block between them
	pause         pause
}

// A pause has a probe at its start, one on the way, and one at its end. The first two
// give our share of the bottleneck. The last finds the queue without any datagram of ours.
type pause struct {
	probes []time.Time // when those are due that are still to be sent
	rate   float64     // that it interrupts
	next   time.Time   // when the next one may begin
}

const pauseProbes = 3

// begin forgets the last transfer, whose positions the next one will use again.
func (p *prober) begin() {
	p.marks = nil
	p.pause.probes = nil
	p.hasSentBlocks = false
}

func (p *prober) last() mark {
	if len(p.marks) == 0 {
		return mark{}
	}
	return p.marks[len(p.marks)-1]
}

func (p *prober) find(position uint64) (m mark, found bool) {
	byPosition := func(m mark, position uint64) int { return cmp.Compare(m.position, position) }
	i, found := slices.BinarySearchFunc(p.marks, position, byPosition)
	if !found {
		return mark{}, false
	}
	return p.marks[i], true
}

// noteWrite counts what has left, and was given so much time.
func (p *prober) noteWrite(bytes, blocks int64, length time.Duration, now time.Time) {
	if blocks > 0 {
		p.idleProbes = 0
		p.hasSentBlocks = true
	}
	p.noteGap(now)
	p.next.bytes += bytes
	p.next.blocks += blocks
	p.busy = now.Add(length)
}

func (p *prober) noteGap(now time.Time) {
	if now.Sub(p.busy) > leastGap {
		p.next.gaps++
		p.busy = now
	}
}

// noteProbe logs a probe that is leaving.
func (p *prober) noteProbe(position uint64, now time.Time) {
	p.noteGap(now)
	before := p.last()
	if left := len(p.pause.probes); left > 0 && left < pauseProbes {
		p.next.gaps++
	}
	p.next.number++
	m := p.next
	m.position = position
	m.at = now
	if len(p.pause.probes) == pauseProbes-1 {
		m.withheld = bytesIn(now.Sub(before.at), p.pause.rate) - float64(m.bytes-before.bytes)
	}
	if len(p.pause.probes) > 0 {
		p.pause.probes = p.pause.probes[1:]
	} else if m.blocks == before.blocks {
		p.idleProbes++
	}

	if len(p.marks) == mostMarks {
		p.marks = slices.Delete(p.marks, 0, mostMarks/4)
	}
	p.marks = append(p.marks, m)
}

// A spacing is how far apart probes are.
type spacing struct {
	// Both must have passed.
	blocks int64
	time   time.Duration
	// usual is the time that this takes at the present rate.
	usual time.Duration
	// tries is how many probes an answer takes.
	tries float64
}

// isDue reports whether a probe should go before the next block.
func (p *prober) isDue(s spacing, now time.Time) bool {
	last := p.last()
	since := now.Sub(last.at)
	blocks := p.next.blocks - last.blocks
	isFarEnough := blocks >= s.blocks && since >= s.time
	return isFarEnough || since >= mostProbeTime || p.next.gaps != last.gaps && since >= s.time
}

// blocksUntilDue returns how many blocks may go in one write. Only a spacing without a time limits that.
func (p *prober) blocksUntilDue(s spacing) int64 {
	if s.time > 0 {
		return math.MaxInt64
	}
	return max(s.blocks-(p.next.blocks-p.last().blocks), 1)
}

func (p *prober) dueInPause() (due time.Time, isPausing bool) {
	if len(p.pause.probes) == 0 {
		return time.Time{}, false
	}
	return p.pause.probes[0], true
}

// dueWhileWaiting returns when a sender that may send no block should probe, in case
// the last probe or its answer was lost.
func (p *prober) dueWhileWaiting(s spacing) time.Time {
	const mostDoublings = 8
	last := p.last()
	if p.next.blocks > last.blocks {
		return last.at
	}
	doublings := min(int(float64(p.idleProbes)/s.tries), mostDoublings)
	return last.at.Add(min(s.usual<<doublings, max(s.usual, waitingProbes)))
}

// startPause holds back a rate for a time. The next pause may begin after a period.
func (p *prober) startPause(length, period time.Duration, rate float64, now time.Time) {
	p.pause = pause{
		probes: []time.Time{now, now.Add(length / 3), now.Add(length)},
		rate:   rate,
		next:   now.Add(period),
	}
}
