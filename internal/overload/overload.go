// Package overload notices that a fixed rate is far more than a path carries. Both
// sides use it, each with the counts that it has. It reads no clock.
//
// A bottleneck takes about the same share of the datagrams for as long as it is
// overloaded. An outage takes them all, and then none.
package overload

import (
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/units"
)

const (
	// A period is judged when it has so many datagrams that chance matters little, so many
	// blocks that the path takes their size, and so much time that no stall explains it.
	leastSent, leastBlocks, leastTime = 200, 10, 150 * time.Millisecond
	// So many periods in a row must have lost too much. What came of the best must be
	// no more than steadiness times what came of the worst.
	badPeriods, steadiness = 3, 2
	// Too much is lost if under mostArriving comes, and under shortfall of what the sender has planned for.
	mostArriving, shortfall = 0.5, 0.8
)

// A Period is what became of the datagrams between two announcements.
type Period struct {
	Sent, Arrived int64
	Blocks        int64 // among those that arrived
	Length        time.Duration
}

// AsError returns the rates of a period whose datagrams take so many bytes on the wire.
func (p Period) AsError(datagram int) *Error {
	each := float64(datagram) * 8 / p.Length.Seconds()
	return &Error{Sent: float64(p.Sent) * each, Arriving: float64(p.Arrived) * each}
}

func (p Period) arriving() float64 { return float64(p.Arrived) / float64(max(p.Sent, 1)) }

// A Gauge judges the periods of one path. The zero value has seen none.
type Gauge struct {
	open Period
	bad  []float64 // the shares that arrived of the latest periods, while those were bad
}

// Add takes the next period of a send that is planned to survive a loss. If that proves an
// overload, it returns the latest counts, which no queue that was still filling has flattered.
func (g *Gauge) Add(p Period, plannedLoss float64) (latest Period, isOverloaded bool) {
	g.open.Sent += p.Sent
	g.open.Arrived += p.Arrived
	g.open.Blocks += p.Blocks
	g.open.Length += p.Length
	if g.open.Sent < leastSent || g.open.Blocks < leastBlocks || g.open.Length < leastTime {
		return Period{}, false
	}

	latest = g.open
	g.open = Period{}
	if latest.arriving() >= min(mostArriving, shortfall*(1-plannedLoss)) {
		g.bad = nil
		return Period{}, false
	}
	if len(g.bad) == badPeriods {
		g.bad = slices.Delete(g.bad, 0, 1)
	}
	g.bad = append(g.bad, latest.arriving())
	return latest, len(g.bad) == badPeriods && slices.Max(g.bad) <= steadiness*slices.Min(g.bad)
}

// IsSuspicious reports whether the last period that was judged has lost too much.
func (g *Gauge) IsSuspicious() bool { return len(g.bad) > 0 }

// An Error reports that most of a fixed rate is lost.
type Error struct {
	// Receiver is its address, or empty if it is the one that reports.
	Receiver string
	// Sent and Arriving are in bits a second.
	Sent, Arriving float64
	// IsAnswered says that the sender asks for answers, and so could find the rate.
	IsAnswered bool
}

func (e *Error) Error() string {
	place := "here"
	if e.Receiver != "" {
		place = "at " + e.Receiver
	}
	return fmt.Sprintf("most of the send is lost: of %s, about %s arrive %s", units.Rate(e.Sent), units.Rate(e.Arriving), place)
}
