package transfer

import (
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// maxRuns bounds the sendings of one set that are told apart.
const maxRuns = 256

// estimateError is by what part of the time left a sender's estimate may be short.
const estimateError = 8

// silentSlacks is for a run of losses on a slow link.
const silentSlacks = 4

// A transfer that is to come again is waited for until it has stayed away for so many rounds.
const (
	missedRounds = 4
	longestRound = 24 * time.Hour
)

// Timers are a transfer's share of the receiver's.
type Timers struct {
	// Grace is how long a transfer is waited for after its announced end or its last
	// packet. Long ones get up to LongestGrace more, since their end is an estimate.
	Grace, LongestGrace time.Duration
	// FinalGrace lets packets catch up that the last announcement overtook.
	FinalGrace time.Duration
	// LongestPatience bounds how long a sender that asks may have us wait.
	LongestPatience time.Duration
	// EndlessSilence is how long an endless carousel is waited for.
	EndlessSilence time.Duration
	// PieceSilence is how long a piece is waited for, whose loss ends a pipe.
	PieceSilence time.Duration
	// LineSilence is how much longer any transfer is waited for on a line.
	LineSilence time.Duration
}

// A RunID names one sending of a set.
type RunID struct {
	Set           packetio.SetID
	Run, Sequence uint64
}

// A run is what was last heard of one sending.
type run struct {
	id    RunID
	sent  uint64
	end   time.Time // when to stop waiting for it
	final bool      // its sender has said that it has ended
	// linger is how long after that it may come again.
	linger time.Duration
}

// runs are the sendings of one set.
type runs struct {
	timers Timers
	waits  bool // the link does
	isLive bool // and is a line
	all    []*run
}

func (rs *runs) find(id RunID) *run {
	i := slices.IndexFunc(rs.all, func(r *run) bool { return r.id == id })
	if i < 0 {
		return nil
	}
	return rs.all[i]
}

// hear takes an announcement, and reports whether it is the latest of its run.
func (rs *runs) hear(c Claim, now time.Time) (isLatest bool) {
	r := rs.find(c.RunID())
	if r == nil {
		if c.Repeat.Kind != body.NoRepeat { // it takes the place of its last time round
			rs.all = slices.DeleteFunc(rs.all, func(old *run) bool { return old.id.Run == c.Run })
		}
		if len(rs.all) >= maxRuns {
			return false
		}
		r = &run{id: c.RunID()}
		rs.all = append(rs.all, r)
	}
	if c.Sent < r.sent {
		return false
	}
	r.sent = c.Sent
	r.final = c.Left == 0
	switch {
	case r.final:
		r.end = now.Add(rs.timers.FinalGrace)
	case c.Left == body.Endless:
		r.end = now.Add(rs.timers.EndlessSilence)
	default:
		grace := rs.timers.Grace + min(c.Left/estimateError, rs.timers.LongestGrace)
		patience := min(c.Question.Patience, rs.timers.LongestPatience)
		r.end = now.Add(c.Left).Add(grace + patience)
	}
	r.end = r.end.Add(c.Slack())
	if again := c.Repeat.Again; again > 0 {
		r.linger = missedRounds*min(again, longestRound) + rs.timers.Grace
		r.end = r.end.Add(r.linger)
	}
	return true
}

// Runs lists the sendings that have been heard.
func (t *Transfer) Runs() []RunID {
	ids := make([]RunID, len(t.runs.all))
	for i, r := range t.runs.all {
		ids[i] = r.id
	}
	return ids
}

// HasRun reports whether a sending has been heard.
func (t *Transfer) HasRun(id RunID) bool { return t.runs.find(id) != nil }

// HasEnded reports whether the sender of a run has said that it has ended.
func (t *Transfer) HasEnded(id RunID) bool {
	r := t.runs.find(id)
	return r != nil && r.final
}

// AllHaveEnded reports whether there are runs, and their senders have all ended.
func (t *Transfer) AllHaveEnded() bool {
	return !t.IsStranded() && !slices.ContainsFunc(t.runs.all, func(r *run) bool { return !r.final })
}

// IsStranded reports whether the transfer was found staged, and no sender has been heard.
func (t *Transfer) IsStranded() bool { return len(t.runs.all) == 0 }

// EndBefore takes a series' word that its transfers before a number have ended.
func (t *Transfer) EndBefore(series, sequence uint64, now time.Time) {
	for _, r := range t.runs.all {
		if r.id.Run == series && r.id.Sequence < sequence && !r.final {
			r.final = true
			r.end = now.Add(t.runs.timers.FinalGrace + r.linger)
		}
	}
}

// EndSeries takes a series' word that none of its transfers will come again.
func (t *Transfer) EndSeries(series uint64, now time.Time) {
	for _, r := range t.runs.all {
		if r.id.Run == series && r.linger > 0 {
			r.final = true
			r.linger = 0
			r.end = now.Add(t.runs.timers.FinalGrace)
		}
	}
}

// IsOver reports whether no more packets are to be expected. On a link that
// waits, silence says nothing of a run: only its last announcement does.
func (t *Transfer) IsOver(now time.Time) bool {
	timers := t.runs.timers
	silence := now.Sub(t.heard.Time)
	patience := timers.Grace
	if t.claim.IsPiece() && !t.claim.IsFeed() {
		patience = max(patience, timers.PieceSilence)
	}
	patience += silentSlacks * t.claim.Slack()
	if t.IsStranded() {
		return silence >= patience
	}
	if silence < timers.FinalGrace {
		return false
	}
	if t.runs.isLive { // its sender may not know how slow it is
		patience += timers.LineSilence
	}
	for _, r := range t.runs.all {
		mayGoOn := !r.final && (t.runs.waits && !t.runs.isLive || silence < patience)
		if mayGoOn || now.Before(r.end) {
			return false
		}
	}
	return true
}
