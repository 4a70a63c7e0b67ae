package rate

import (
	"slices"
	"time"
)

// A sample is a probe, and what its receiver has said of it.
type sample struct {
	mark      mark
	arrived   time.Time // by the receiver's clock
	missed    int64     // datagrams so far
	roundTrip time.Duration
}

func (s sample) isZero() bool { return s.mark.at.IsZero() }

func (s sample) delay() time.Duration { return s.arrived.Sub(s.mark.at) }

// An interval is what was sent between two samples, or a sum of those.
type interval struct {
	began         time.Time     // by the sender's clock
	sending, took time.Duration // to leave, and to arrive
	bytes         float64
	count         count

	mayHaveOverflowed bool
}

func between(first, last sample) interval {
	sent := float64(last.mark.position - first.mark.position)
	return interval{
		began:   first.mark.at,
		sending: last.mark.at.Sub(first.mark.at),
		took:    clamp(last.arrived.Sub(first.arrived), 0, longestDelay),
		bytes:   float64(last.mark.bytes - first.mark.bytes),
		// What a probe overtakes counts as missed, until it comes.
		count: count{sent: sent, missed: clamp(float64(last.missed-first.missed), -sent, sent)},
	}
}

// sentRate returns how fast it left.
func (i interval) sentRate() float64 { return over(i.bytes, i.sending) }

// servedRate returns how fast the bottleneck has served it, if that has dropped nothing.
// Answers that come in a bunch cannot make it more than twice what was sent.
func (i interval) servedRate() float64 { return over(i.bytes, max(i.took, i.sending/2)) }

// A flow is the latest intervals, oldest first.
type flow []interval

func (f flow) sum() (all interval) {
	for _, i := range f {
		all.sending += i.sending
		all.took += i.took
		all.bytes += i.bytes
		all.count.add(i.count)
		all.mayHaveOverflowed = all.mayHaveOverflowed || i.mayHaveOverflowed
	}
	return all
}

// add drops the intervals that are not needed for so many datagrams, and for a span
// at both ends. So the stall of a receiver is measured together with its catching up.
func (f *flow) add(i interval, span time.Duration, datagrams float64) {
	*f = append(*f, i)
	for len(*f) > 1 {
		rest := (*f)[1:].sum()
		isEnough := min(rest.sending, rest.took) >= span && rest.count.sent >= datagrams
		if !isEnough && len(*f) <= mostSamples {
			return
		}
		*f = slices.Delete(*f, 0, 1)
	}
}
