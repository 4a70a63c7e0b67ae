package confirm

import (
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/units"
)

// Pressure says how much a series needs its transfer to end.
type Pressure int32

const (
	// Idle says that nothing waits behind the transfer.
	Idle Pressure = iota
	// Queued says that more is ready to be sent.
	Queued
	// Urgent says that the whole destination is about to be given up, as it holds up another.
	Urgent
)

// A cause is why a receiver is not waited for.
type cause int

const (
	awaited cause = iota // none
	silent
	refusing
	stuck // it answers, and gets no further
	slow
	finished // it has all that it wants of the series
)

const (
	tooSlow = "it takes less than the least rate"
	// noticedSilence is how long a receiver is silent, beyond two of its reports, before
	// that is said while the others are still being served.
	noticedSilence = 8 * time.Second
)

// A member is a receiver that has answered about any transfer of a party.
type member struct {
	cause   cause
	why     string
	refusal string // in its own words
	// lag is how long it has lately kept the others waiting, beyond what the least rate allows.
	lag time.Duration
}

// enrol returns a receiver's member, or nil if it is new and there are too many.
func (p *Party) enrol(key receiverKey) *member {
	if p.members[key] == nil && len(p.members) < maxPeers {
		p.members[key] = new(member)
	}
	return p.members[key]
}

// forgiveLag takes off the time in which the series had nothing to send.
func (p *Party) forgiveLag(now time.Time) {
	if p.current == nil {
		return
	}
	idle := now.Sub(p.current.active)
	for _, m := range p.members {
		m.lag = max(m.lag-idle, 0)
	}
}

func (l *Ledger) isPiece() bool { return l.terms.Piece != body.NoPiece }

func (l *Ledger) pressure() Pressure {
	if l.terms.Pressure == nil {
		return Idle
	}
	return l.terms.Pressure()
}

// isOut reports whether a member's answers no longer count, since a pipe has gone on without it.
func (l *Ledger) isOut(m *member) bool { return l.isPiece() && m.cause != awaited }

// IsOut reports whether a pipe has gone on without the receiver that gave an answer.
func (l *Ledger) IsOut(a body.Answer, from net.Addr) bool {
	defer l.lock()()
	m := l.party.members[l.party.keyOf(a, from)]
	return m != nil && l.isOut(m)
}

// NoteLate takes an answer about an earlier transfer of the series. It shows that a receiver
// is back, whose answers come too late as long as it is not waited for.
func (l *Ledger) NoteLate(a body.Answer, from net.Addr) {
	defer l.lock()()
	if !l.party.wasShort || l.isPiece() {
		return
	}
	if m := l.party.enrol(l.party.keyOf(a, from)); m != nil && m.cause == silent {
		*m = member{}
	}
}

func (l *Ledger) hasConfirmed(key receiverKey) bool {
	p := l.peers[key]
	return p != nil && p.Confirmed
}

// isAwaited reports whether a member is yet to confirm, and has not been left behind.
func (l *Ledger) isAwaited(key receiverKey) bool {
	return l.party.members[key].cause == awaited && !l.hasConfirmed(key)
}

func (l *Ledger) awaitsAny() bool {
	for key := range l.party.members {
		if l.isAwaited(key) {
			return true
		}
	}
	return false
}

// leave stops waiting for a member. That is news if others go on, unless a refusal has said it.
func (l *Ledger) leave(key receiverKey, c cause, why string) {
	m := l.party.members[key]
	m.cause = c
	m.why = why
	if l.party.tally.isSeries && c != refusing && len(l.confirmed) > 0 {
		l.left = append(l.left, l.straggler(key))
	}
}

// TakeLeft returns the receivers that a series has newly gone on without.
func (l *Ledger) TakeLeft() []Straggler {
	defer l.lock()()
	left := l.left
	l.left = nil
	slices.SortFunc(left, compareStragglers)
	return left
}

// quiet returns for how long a receiver has said nothing, while nothing else happened.
func (l *Ledger) quiet(key receiverKey, now time.Time) time.Duration {
	if p := l.peers[key]; p != nil && p.heard.After(l.active) {
		return now.Sub(p.heard)
	}
	return now.Sub(l.active)
}

// silence returns for how long a receiver has not answered about this transfer.
func (l *Ledger) silence(key receiverKey, now time.Time) time.Duration {
	if p := l.peers[key]; p != nil {
		return now.Sub(p.heard)
	}
	return now.Sub(l.opened)
}

// answerTime is how long every receiver that is there takes to answer a question.
func (l *Ledger) answerTime() time.Duration {
	return min(timing.Straggler+2*l.terms.Window, l.terms.Patience)
}

func silentFor(d time.Duration) string {
	return "it has been silent for " + units.Duration(d.Round(time.Second))
}

// diagnose says why a receiver has not confirmed by now.
func (l *Ledger) diagnose(key receiverKey, now time.Time) (cause, string) {
	p := l.peers[key]
	switch silence := l.silence(key, now); {
	case p == nil || silence >= max(l.answerTime(), now.Sub(l.active)/2):
		return silent, silentFor(silence)
	case p.latest.IsBlocked:
		return stuck, "its output takes nothing"
	case p.latest.Arrived == 0 || p.has >= l.terms.Stripes:
		return stuck, "it gets no further"
	}
	lack := 1 - float64(p.has)/float64(l.terms.Stripes)
	return stuck, fmt.Sprintf("it lacks %s of the blocks, and gets no further", units.Share(lack))
}

// leaveAll gives up on every receiver that is still awaited.
func (l *Ledger) leaveAll(now time.Time) {
	for key := range l.party.members {
		if l.isAwaited(key) {
			c, why := l.diagnose(key, now)
			l.leave(key, c, why)
		}
	}
}

// leaveStragglers stops waiting for those who hold up a receiver that has confirmed. A gap
// ends a pipe for good, so there a silent one has until the timeout.
func (l *Ledger) leaveStragglers(now time.Time) {
	if len(l.confirmed) == 0 {
		return
	}
	pressure := l.pressure()
	if pressure == Urgent {
		l.leaveAll(now)
	}
	for key, m := range l.party.members {
		switch {
		case !l.isAwaited(key):
		case !l.isPiece() && l.quiet(key, now) >= l.answerTime():
			l.leave(key, silent, silentFor(l.silence(key, now)))
		case pressure == Queued && l.lagAt(m, now) >= timing.LongestLag+l.terms.Window:
			l.leave(key, slow, tooSlow)
		}
	}
}

// lagAt returns a member's lag if it confirms now. It is measured from when the transfer would
// have ended at the least rate. If even the first to confirm was slower, that time counts from then.
func (l *Ledger) lagAt(m *member, now time.Time) time.Duration {
	if l.terms.AtLeastRate == 0 {
		return 0
	}
	due := l.opened.Add(l.terms.AtLeastRate)
	if l.firstConfirmed.After(due) {
		due = l.firstConfirmed.Add(l.terms.AtLeastRate)
	}
	return max(m.lag+now.Sub(due), 0)
}

// isLeftWithAll reports whether a series has all the confirmations that it still waits for, and some.
func (l *Ledger) isLeftWithAll(now time.Time) bool {
	p := l.party
	if !p.tally.isSeries || l.isSettled || len(l.confirmed) == 0 || l.awaitsAny() {
		return false
	}
	if p.quota != nil {
		return true
	}
	if _, silent := p.tally.count(); silent > 0 { // which may yet bring the rest
		return false
	}
	return p.wasShort || now.Sub(l.opened) >= l.answerTime()
}

// goOnIfDue ends a transfer of a series without its stragglers. A batch stays open while
// nothing waits behind it, so that one who comes back is noticed.
func (l *Ledger) goOnIfDue(now time.Time) {
	if !l.isLeftWithAll(now) {
		return
	}
	if !l.party.wasShort {
		l.party.wasShort = true
		l.absent = l.shortfall().Absent
	}
	if !l.isPiece() && l.party.quota == nil {
		l.party.tally.handBackRest()
	}
	if l.isPiece() || l.pressure() != Idle || l.isHopeless(now) {
		l.settleShort()
	}
}

// TakeAbsent returns how many receivers a series has newly gone on without, that never answered.
func (l *Ledger) TakeAbsent() int {
	defer l.lock()()
	absent := l.absent
	l.absent = 0
	return absent
}

// isHopeless reports whether a batch had better be sent anew, for those who are there and lack it.
func (l *Ledger) isHopeless(now time.Time) bool {
	if l.haveAllSpoken(now) {
		return true
	}
	for _, p := range l.peers {
		isAsking := !p.Confirmed && p.Refusal == "" && now.Sub(p.heard) < l.answerTime()
		if isAsking && l.party.hasTimedOut(now) {
			return true
		}
	}
	return false
}

// settleShort ends a transfer that too few have confirmed. A pipe says so only at its end.
func (l *Ledger) settleShort() {
	p := l.party
	if l.terms.Piece != body.MorePieces {
		l.outcome = l.shortfall()
		l.outcome.IsPartial = true
	}
	if l.isPiece() && p.quota == nil { // nobody can join later
		p.absent = p.lacking()
		p.quota = l.confirmed
	}
	l.close()
}

// Outcome returns an [UnconfirmedError] if the transfer was settled with too few confirmations.
func (l *Ledger) Outcome() error {
	defer l.lock()()
	if l.outcome == nil {
		return nil
	}
	return l.outcome
}

func (l *Ledger) straggler(key receiverKey) Straggler {
	m := l.party.members[key]
	p := l.peers[key]
	return Straggler{Address: key.host, Why: m.why, HasNothing: m.cause == stuck && p != nil && p.has == 0}
}

// shortfall says who has not confirmed.
func (l *Ledger) shortfall() *UnconfirmedError {
	p := l.party
	e := &UnconfirmedError{Confirmed: len(l.confirmed), Needed: len(p.quota) + p.absent, HasRefusal: len(l.refused) > 0}
	if p.quota == nil {
		e.Confirmed, _ = p.tally.count()
		e.Needed = p.tally.need
		e.IsOneOfSeveral = len(p.tally.parties) > 1
	}
	for key, m := range p.members {
		if m.cause != awaited && m.cause != finished {
			e.Stragglers = append(e.Stragglers, l.straggler(key))
		}
	}
	slices.SortFunc(e.Stragglers, compareStragglers)
	e.Absent = max(p.lacking()-len(e.Stragglers), 0)
	return e
}

// whyLeftBehind is for [Standing.LeftBehind]. The pace does not go by a receiver that is silent,
// even while its confirmation is still awaited. One that is stuck is waited for to the end of a single transfer.
func (l *Ledger) whyLeftBehind(key receiverKey) string {
	if m := l.party.members[key]; m.cause != awaited && (m.cause != stuck || l.party.tally.isSeries) {
		return m.why
	}
	p := l.peers[key]
	if p == nil || p.Confirmed || l.terms.Rate == nil {
		return ""
	}
	reports := timing.ReportInterval(l.audience(), l.terms.Rate())
	if silence := l.active.Sub(p.heard); silence >= noticedSilence+2*reports {
		return silentFor(silence)
	}
	return ""
}
