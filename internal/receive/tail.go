package receive

import (
	"time"

	"github.com/par3cast/par3cast/internal/receive/transfer"
)

// spareDatagrams allows for the vital packets and the index in a round of a small transfer.
const spareDatagrams = 96

// A tail is the rest of a send whose transfer is complete. A receiver that wants
// one transfer hears it out. The next receiver would take it for a new transfer,
// and deliver a short one again. The zero tail has ended.
type tail struct {
	run   transfer.RunID
	until time.Time
}

// hear takes the latest announcement of the run.
func (t *tail) hear(c transfer.Claim) {
	t.run = c.RunID()
	t.until = time.Time{}

	asks := c.Question.Patience > 0 // it ends when it is confirmed
	isCarousel := c.Sent > 2*(c.Blocks+c.Recovery)+spareDatagrams
	couldDeliverAgain := c.Recovery >= c.Blocks
	if c.Left == 0 || asks || isCarousel {
		return
	}
	if c.Left <= shortTail || couldDeliverAgain && c.Left <= longestTail {
		t.until = c.At.Add(c.Left + tailSlack)
	}
}

// recall is hear for a transfer that was found staged. If its sender asks, it is
// given a moment in which to learn that it has been delivered.
func (t *tail) recall(c transfer.Claim, now time.Time) {
	if c.At.After(now) { // the clock has been set back
		c.At = now
	}
	t.hear(c)
	if c.Question.Patience > now.Sub(c.At) {
		t.until = now.Add(grace)
	}
}

func (t *tail) goesOn(now time.Time) bool { return now.Before(t.until) }
