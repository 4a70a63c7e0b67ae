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

// hear takes the latest announcement of the run, which came at a time.
func (t *tail) hear(c transfer.Claim, at time.Time) {
	t.run = c.RunID()
	t.until = time.Time{}

	asks := c.Question.Patience > 0 // it ends when it is confirmed
	isCarousel := c.Sent > 2*(c.Blocks+c.Recovery)+spareDatagrams
	couldDeliverAgain := c.Recovery >= c.Blocks
	if c.Left == 0 || asks || isCarousel {
		return
	}
	if c.Left <= shortTail || couldDeliverAgain && c.Left <= longestTail {
		t.until = at.Add(c.Left + tailSlack)
	}
}

func (t *tail) goesOn(now time.Time) bool { return now.Before(t.until) }
