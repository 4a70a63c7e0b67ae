package send

import (
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// These make a sender's timers follow the rate of a slow link.
const (
	// Heartbeats of about beatBytes take beatShare of the rate, and the keys that go with them keyShare.
	beatBytes           = 220
	beatShare, keyShare = 0.02, 0.01
	// repeatPart leaves the link mostly idle while vital packets are repeated, for an answer may need it.
	repeatPart = 4
)

// timeFor returns how long so many bytes take at a share of the destination's rate.
func (d *destination) timeFor(bytes int, share float64) time.Duration {
	const year = 365 * 24 * time.Hour
	seconds := float64(bytes) * 8 / (share * d.target.Goal.Rate)
	return time.Duration(min(seconds, year.Seconds()) * float64(time.Second)).Round(time.Millisecond)
}

func (d *destination) datagramTime() time.Duration {
	sizes := d.sizes()
	return d.timeFor(sizes.maxDatagram+sizes.overhead, 1)
}

func (d *destination) farewellTime() time.Duration {
	return min(timing.Farewell+2*announcedGap(d.datagramTime()), timing.LongestFarewell)
}

// affordableBeat is the time between heartbeats that suits the rate.
func (d *destination) affordableBeat() time.Duration {
	return max(d.timeFor(beatBytes, beatShare), timing.Heartbeat)
}

// beat returns the time between a series' heartbeats, which may be endless.
func (s Settings) beat(d *destination, piece body.Piece) time.Duration {
	switch {
	case s.Heartbeat != 0:
		return s.Heartbeat
	case piece == body.MorePieces || piece == body.LastPiece:
		return min(d.affordableBeat(), timing.LongestPipeBeat)
	}
	return d.affordableBeat()
}

// repeatInterval is the time between copies of the vital packets, while nothing else can be sent.
func (r *route) repeatInterval() time.Duration {
	return max(repeatPart*r.plan.TimeOfBytes(r.plan.VitalBytes), timing.Heartbeat)
}

// announcedGap and announcedBeat leave out what a receiver takes for granted.
func announcedGap(datagram time.Duration) time.Duration {
	if datagram < timing.SlowDatagram {
		return 0
	}
	return datagram
}

func announcedBeat(beat time.Duration) time.Duration {
	if beat <= timing.Heartbeat {
		return 0
	}
	return beat
}
