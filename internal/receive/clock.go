package receive

import "time"

// A clock wakes the loop: at every tick, and when something is due between two.
type clock struct {
	ticker *time.Ticker
	alarm  *time.Timer

	lastTick       time.Time
	lastCheckpoint time.Time
}

func newClock(now time.Time) *clock {
	c := &clock{ticker: time.NewTicker(tickInterval), alarm: time.NewTimer(tickInterval), lastTick: now, lastCheckpoint: now}
	c.alarm.Stop()
	return c
}

func (c *clock) stop() {
	c.ticker.Stop()
	c.alarm.Stop()
}

// wakeAt sets the alarm for the first of some times that is still to come, if any is.
func (c *clock) wakeAt(now time.Time, times ...time.Time) {
	var first time.Time
	for _, t := range times {
		if t.After(now) && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	if !first.IsZero() {
		c.alarm.Reset(first.Sub(now))
	}
}

// tick notes a tick, and reports whether the loop was held up before it.
func (c *clock) tick(now time.Time) (wasStalled bool) {
	wasStalled = now.Sub(c.lastTick) > stall
	c.lastTick = now
	return wasStalled
}

func (c *clock) isCheckpointDue(now time.Time) bool {
	return now.Sub(c.lastCheckpoint) >= checkpointInterval
}
