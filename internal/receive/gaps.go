package receive

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
)

const (
	// maxSeries bounds the series that are followed, and maxSeen the transfers of
	// each that are open at once. Our sender has up to 16.
	maxSeries = 4096
	maxSeen   = 256
)

// gaps finds the transfers of a series of which nothing came.
type gaps struct {
	// since is from when a series would have been followed. What left before is not missed.
	since  time.Time
	series map[uint64]*followed
}

// A followed series has been accounted for up to a transfer's number.
type followed struct {
	heard    transfer.Moment
	hasEnded bool
	checked  uint64
	seen     map[uint64]bool // of the numbers from checked on
}

// A gap is the numbers from one up to another, without those that were seen.
type gap struct {
	from, to uint64
	seen     []uint64
}

func (g gap) count() int64 { return int64(min(g.to-g.from-uint64(len(g.seen)), math.MaxInt64)) }

func (g gap) has(sequence uint64) bool {
	return sequence >= g.from && sequence < g.to && !slices.Contains(g.seen, sequence)
}

func newGaps(now time.Time) gaps { return gaps{since: now, series: map[uint64]*followed{}} }

// follow takes an announcement or a heartbeat, and returns the transfers that it shows to be missed.
func (g *gaps) follow(c transfer.Claim, now transfer.Moment) gap {
	if !c.InSeries() {
		return gap{}
	}
	closed := c.Sequence - c.Open
	s := g.series[c.Run]
	if s == nil {
		s = g.add(c.Run, now.Time)
		if c.Age > now.Time.Sub(g.since) {
			s.checked = closed
		}
	}
	s.heard = now
	s.hasEnded = c.Packet.Type() == body.TypeHeartbeat && c.Left == 0
	if c.Repeat.Kind != body.NoRepeat || c.IsFeed() { // what is lost comes again, or is counted in messages
		return gap{}
	}
	if c.Packet.Type() == body.TypeAnnouncement && c.Sequence >= s.checked && len(s.seen) < maxSeen {
		s.seen[c.Sequence] = true
	}
	if closed <= s.checked {
		return gap{}
	}
	missed := gap{from: s.checked, to: closed}
	for sequence := range s.seen {
		if sequence < closed {
			delete(s.seen, sequence)
			missed.seen = append(missed.seen, sequence)
		}
	}
	s.checked = closed
	return missed
}

// goesOn reports whether a series has just been heard.
func (g *gaps) goesOn(run uint64, now time.Time) bool {
	s := g.series[run]
	return s != nil && now.Sub(s.heard.Time) < grace && !s.hasEnded
}

func (g *gaps) add(run uint64, now time.Time) *followed {
	if len(g.series) >= maxSeries {
		g.forgetOlderHalf(now)
	}
	s := &followed{seen: map[uint64]bool{}}
	g.series[run] = s
	return s
}

func (g *gaps) forgetOlderHalf(now time.Time) {
	var serials []int64
	for _, s := range g.series {
		serials = append(serials, s.heard.Serial)
	}
	slices.Sort(serials)
	median := serials[len(serials)/2]
	maps.DeleteFunc(g.series, func(_ uint64, s *followed) bool { return s.heard.Serial < median })
	g.since = now // one that comes back must not seem to have been missed from its start
}
