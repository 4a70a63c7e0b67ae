// Package room tells how a destination's receivers are getting on, and how much they
// still need. Nothing that is sent depends on it but how often they are asked. It does no I/O
// and reads no clock: its caller brings the ledger's standings and the time.
//
// A [Room] lasts for a run, so that a series does not meet its receivers anew in each transfer.
package room

import (
	"maps"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// All receivers are reported once in shortestRound. In a crowd each adds roundSpacing, up to longestRound.
	shortestRound, longestRound, roundSpacing = time.Second, 5 * time.Second, 10 * time.Millisecond
	// mostMembers bounds what strangers can make a sender remember, and forgetAfter for how long.
	mostMembers, forgetAfter = 10_000, time.Hour
	// A receiver is silent when it has left out silentReports, and has been asked for leastSilence.
	silentReports, leastSilence = 3, 5 * time.Second
	// curiosity is for how long a fixed rate is watched closely: at first, and after a heavy loss.
	curiosity = 3 * time.Second
)

// A Room is the receivers at one destination. It serves one transfer at a time.
type Room struct {
	to     string
	needed int

	transfer    Transfer
	bytesBefore int64 // in a pipe's earlier pieces
	members     map[memberKey]*member
	lastRound   time.Time

	curiousUntil time.Time // zero until a block has left
	hasWarned    bool
}

type memberKey struct {
	address string
	place   uint64
}

// New returns the room at a destination, where so many must confirm.
func New(to string, needed int) *Room {
	return &Room{to: to, needed: max(needed, 1), members: map[memberKey]*member{}}
}

// A Transfer is what the receivers are to get.
type Transfer struct {
	Set           packetio.SetID
	Sequence      uint64
	Piece         body.Piece
	Bytes, Blocks int64
	Stripes       int64 // that a receiver needs
	Datagram      int   // a block's bytes on the wire
	// IsBatch says that it is one of a series, and complete in itself.
	IsBatch bool
	// HasFixedRate says that no answer slows it down. It is then planned to survive PlannedLoss.
	HasFixedRate bool
	PlannedLoss  float64
}

// Begin starts a transfer, or starts it again.
func (r *Room) Begin(t Transfer, now time.Time) {
	var pieceBytes int64
	if t.Piece != body.NoPiece && t.Sequence != r.transfer.Sequence {
		pieceBytes = r.transfer.Bytes
	}
	r.bytesBefore += pieceBytes
	r.transfer = t
	maps.DeleteFunc(r.members, func(_ memberKey, m *member) bool { return now.Sub(m.listed) > forgetAfter })
	for _, m := range r.members {
		m.bytesBefore += m.share * float64(pieceBytes)
		m.begin()
	}
}

// A View is how the transfer stands at the sender.
type View struct {
	Standings []confirm.Standing
	// Counted is the datagrams that have left, as receivers count them, and Blocks those with a block.
	Counted, Blocks int64
	// Owed is the blocks that are planned or promised, and have not left.
	Owed int64
	// IsResumed says that only what the receivers lack is sent.
	IsResumed bool
	// Rate is the bits a second that have lately left, or zero if it is too early to tell.
	Rate float64
	// Leader is the receiver that sets the pace, or zero.
	Leader uint64
	// IsPassedOver, if set, reports whether a receiver is too slow to count.
	IsPassedOver func(receiver uint64) bool
	// Asked is when all receivers last had cause to answer, which they are to do once in Every.
	Asked time.Time
	Every time.Duration
	// HasEnded says that no further answer is waited for.
	HasEnded bool
}

// Look takes a view, and returns the events that are due.
func (r *Room) Look(v View, now time.Time) (events []report.Event) {
	if r.curiousUntil.IsZero() && v.Blocks > 0 {
		r.curiousUntil = now.Add(curiosity)
	}
	isRound := now.Sub(r.lastRound) >= r.roundInterval()
	if isRound {
		r.lastRound = now
	}
	for _, s := range v.Standings {
		m := r.find(s)
		if m == nil {
			continue
		}
		period := m.update(s, r.transfer, v, now)
		status := r.status(m, s, v)
		if isNews(m.told, status) || isRound && isWorthRepeating(m.told, status) {
			m.told = status
			events = append(events, status)
		}
		if warning := r.judgeRate(m, period, now); warning != nil {
			events = append(events, report.Warn(warning))
		}
	}
	return events
}

func (r *Room) roundInterval() time.Duration {
	return min(max(time.Duration(len(r.members))*roundSpacing, shortestRound), longestRound)
}

// find returns nil if the receiver is new, and there are too many.
func (r *Room) find(s confirm.Standing) *member {
	key := memberKey{address: s.Address, place: s.Place}
	m := r.members[key]
	if m == nil && len(r.members) < mostMembers {
		m = &member{loss: Ratio{Memory: lossMemory, LeastWhole: lossDatagrams}}
		r.members[key] = m
	}
	return m
}

// judgeRate returns a warning if a period proves, for the first time, that a fixed rate is too high.
func (r *Room) judgeRate(m *member, p overload.Period, now time.Time) *overload.Error {
	if !r.transfer.HasFixedRate || r.hasWarned || p.Sent == 0 {
		return nil
	}
	latest, isOverloaded := m.gauge.Add(p, r.transfer.PlannedLoss)
	if m.gauge.IsSuspicious() {
		r.curiousUntil = now.Add(curiosity)
	}
	if !isOverloaded {
		return nil
	}
	r.hasWarned = true
	warning := latest.AsError(r.transfer.Datagram)
	warning.Receiver = m.told.Address
	warning.IsAnswered = true
	return warning
}

// IsCurious reports whether answers should come often, to tell soon if a fixed rate is too high.
func (r *Room) IsCurious(now time.Time) bool {
	return r.transfer.HasFixedRate && !r.hasWarned && now.Before(r.curiousUntil)
}

// Lacking estimates, as of the last look, how many more blocks must leave until enough receivers have all.
func (r *Room) Lacking() int64 {
	var needs []float64
	for _, m := range r.members {
		if m.isAwaited {
			needs = append(needs, m.needs)
		}
	}
	if len(needs) == 0 {
		return 0
	}
	slices.Sort(needs)
	return int64(needs[min(r.needed, len(needs))-1])
}
