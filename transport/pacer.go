package transport

import (
	"context"
	"time"
)

const (
	// longestBurst is how much of the link's time one write may take.
	longestBurst = time.Millisecond

	// longestLag is how much lost time is made up. It covers a timer that fires
	// late, and no stall.
	longestLag = 2500 * time.Microsecond
)

// A pacer spaces writes out.
type pacer struct {
	next  time.Time
	timer *time.Timer
}

// wait returns when it is the turn of a write that takes cost.
func (p *pacer) wait(ctx context.Context, cost time.Duration) error {
	if p.timer == nil {
		p.next, p.timer = time.Now(), time.NewTimer(0)
	}
	if early := time.Until(p.next); early > 0 {
		p.timer.Reset(early)
		select {
		case <-p.timer.C:
		case <-ctx.Done():
		}
	}
	if oldest := time.Now().Add(-longestLag); p.next.Before(oldest) {
		p.next = oldest
	}
	p.next = p.next.Add(cost)
	return ctx.Err()
}
