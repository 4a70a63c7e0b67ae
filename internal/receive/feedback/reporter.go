package feedback

import (
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
)

// overrunRepeat is how soon a receiver that is still overrun says so again.
const overrunRepeat = 200 * time.Millisecond

// A reporter decides which probes of a run to answer.
type reporter struct {
	probe  body.Probe // the last; zero if the sender sends none
	strain strain

	isNamed   bool // by a probe that is not yet answered
	isOverrun bool
	isCalled  bool      // by a roll call
	wasHeard  bool      // in one
	reported  time.Time // the last answer, or before that the first probe
	answers   int
}

// note takes a probe that came at a time of our clock.
func (r *reporter) note(announced body.Announcement, us uint64, missed int64, arrived time.Duration, now time.Time) {
	r.probe = announced.Probe
	r.isNamed = r.isNamed || r.probe.Named.Has(us)
	r.isCalled = r.probe.Calls(us)
	r.wasHeard = r.wasHeard || r.probe.Heard.Has(us)
	r.isOverrun = r.strain.note(announced, missed, arrived, now)
	if r.reported.IsZero() {
		r.reported = now
	}
}

// isDue reports whether the last probe is to be answered.
func (r *reporter) isDue(now time.Time) bool {
	quiet := now.Sub(r.reported)
	// A sender has had time to act on an answer when twice the spread has passed.
	mayRepeat := r.answers == 0 || quiet >= 2*r.probe.Spread
	switch {
	case r.probe.Clock == 0:
		return false
	case r.isNamed:
		return true
	case r.isCalled && !r.wasHeard:
		return mayRepeat
	case r.isOverrun && mayRepeat && (r.answers == 0 || quiet >= overrunRepeat):
		return true
	}
	// A probe that comes once in that time may come a little early.
	return r.probe.Every > 0 && quiet >= r.probe.Every*3/4
}

// delay turns a random number under 1 into a share of the time over which answers are spread.
// A crowd is often overrun all at once, and one voice is enough. So few speak up early, and
// the probes that follow silence the others.
func (r *reporter) delay(random float64) float64 {
	const crowd = 500 // of so many, one speaks at once
	if !r.isOverrun {
		return random
	}
	return max(1+math.Log(random)/math.Log(crowd), 0)
}

func (r *reporter) noteAnswer(now time.Time) {
	r.isNamed = false
	r.reported = now
	r.answers++
}
