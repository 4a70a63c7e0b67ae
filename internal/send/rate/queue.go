package rate

import (
	"cmp"
	"slices"
	"time"
)

const (
	// baseMemory is how long the shortest delay is remembered, at the least. Two clocks
	// drift apart by about a millisecond in that time.
	baseMemory = 10 * time.Second
	// mostSamples bounds those that a path keeps.
	mostSamples = 256
)

// A queue estimates how long datagrams wait on a path, from the one-way delay of probes.
// That is the difference of two clocks, and only its changes mean anything.
type queue struct {
	base, olderBase time.Duration // the shortest delay since renewed, and in the time before
	renewed         time.Time
	delays          []delay // the latest, oldest first
	jitter          time.Duration
}

type delay struct {
	sent  time.Time
	taken time.Duration
}

// note takes a probe's delay. It keeps those of so long a time.
func (q *queue) note(d delay, keep time.Duration) {
	if q.renewed.IsZero() {
		q.base = d.taken
	}
	if q.renewed.IsZero() || d.sent.Sub(q.renewed) >= max(baseMemory, 2*keep) {
		q.olderBase = q.base
		q.base = d.taken
		q.renewed = d.sent
	}
	q.base = min(q.base, d.taken)

	q.noteJitter(d)
	q.delays = append(q.delays, d)
	for len(q.delays) > mostSamples || len(q.delays) > 2 && d.sent.Sub(q.delays[0].sent) > keep {
		q.delays = slices.Delete(q.delays, 0, 1)
	}
}

// noteJitter goes by how far a delay is from the line between its neighbours, so that a
// queue which grows or drains does not count. One stall cannot raise it by much.
func (q *queue) noteJitter(next delay) {
	const smoothing, leastStep = 16, 2 * time.Millisecond
	if len(q.delays) < 2 {
		return
	}
	first := q.delays[len(q.delays)-2]
	middle := q.delays[len(q.delays)-1]
	along := float64(middle.sent.Sub(first.sent)) / float64(max(next.sent.Sub(first.sent), 1))
	expected := first.taken + scale(next.taken-first.taken, along)
	off := min((middle.taken - expected).Abs(), 3*q.jitter+leastStep, time.Second)
	q.jitter += (off - q.jitter) / smoothing
}

// wait returns how much of a delay was spent in queues.
func (q *queue) wait(taken time.Duration) time.Duration {
	return clamp(taken-min(q.base, q.olderBase), 0, longestDelay)
}

// standing returns the shortest wait of the last probes: at least two, and all within a span.
func (q *queue) standing(span time.Duration) time.Duration {
	last := q.delays[len(q.delays)-1]
	shortest := last.taken
	for i, d := range slices.Backward(q.delays) {
		if i < len(q.delays)-2 && last.sent.Sub(d.sent) > span {
			break
		}
		shortest = min(shortest, d.taken)
	}
	return q.wait(shortest)
}

// peak returns the longest wait of the probes that are kept.
func (q *queue) peak() time.Duration {
	longest := slices.MaxFunc(q.delays, func(a, b delay) int { return cmp.Compare(a.taken, b.taken) })
	return q.wait(longest.taken)
}
