package confirm

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// maxPeers bounds what strangers can make a sender remember.
const maxPeers = 100_000

// A receiverKey survives a receiver's restart, so that it cannot confirm twice.
type receiverKey struct {
	host  string
	place uint64
}

// A peer is a receiver that has answered.
type peer struct {
	report.Peer
	latest body.Answer
	heard  time.Time
	headway
}

// Terms say how a transfer's receivers are waited for.
type Terms struct {
	// Patience is how long to wait without progress, and Window how long an answer may be held.
	Patience, Window time.Duration
	// Peer is the host or the group that is written to, if that is known.
	Peer net.Addr
	// Stripes is how many a receiver needs of the transfer's own set.
	Stripes uint64
	// Rate returns the bits a second that it goes at. It may be nil, and must not call the Ledger.
	Rate func() float64
	// CallsOneIn is above 1 if the roll call is only for a sample of the receivers.
	CallsOneIn int

	// The rest is for a series.

	Piece body.Piece
	// OnlyAsks says that the transfer is a question, which even a receiver that is stuck can confirm.
	OnlyAsks bool
	// Pressure may be nil. It must not call the Ledger.
	Pressure func() Pressure
	// AtLeastRate is how long the transfer takes at the least rate, or zero if there is none.
	AtLeastRate time.Duration
}

// A Ledger is what the receivers at one destination have answered about one transfer.
type Ledger struct {
	party   *Party
	terms   Terms
	opened  time.Time
	changed chan struct{}
	settled chan struct{}

	// Guarded by the tally's lock.
	isSettled       bool
	outcome         *UnconfirmedError // nil unless it was settled short
	active          time.Time         // of the last progress
	firstConfirmed  time.Time
	sent            [body.Sets]uint64 // the stripes that have left
	left            []Straggler       // that are yet to be reported
	absent          int               // likewise
	peers           map[receiverKey]*peer
	confirmed       map[receiverKey]bool
	refused         map[receiverKey]bool
	refusal         *RefusedError // the first
	demand          Demand
	fresh, repeated []uint64 // receivers to name in the next receipt
	heard           []uint64 // receivers to name in the next roll call
}

// Demand is what the receivers have said of their needs.
type Demand struct {
	// Wants are the furthest stripes that were asked for.
	Wants [body.Sets]uint64
	// Heard and Missed are the latest counts of datagrams.
	Heard, Missed uint64
	// Advances grows whenever a receiver that is waited for gets further.
	Advances int64
}

// Open returns the Ledger for a party's next transfer.
func (p *Party) Open(terms Terms, now time.Time) *Ledger {
	p.tally.mu.Lock()
	defer p.tally.mu.Unlock()
	p.forgiveLag(now)
	p.current = &Ledger{
		party:     p,
		terms:     terms,
		opened:    now,
		changed:   make(chan struct{}, 1),
		settled:   make(chan struct{}),
		active:    now,
		peers:     map[receiverKey]*peer{},
		confirmed: map[receiverKey]bool{},
		refused:   map[receiverKey]bool{},
	}
	return p.current
}

func (l *Ledger) lock() (unlock func()) {
	l.party.tally.mu.Lock()
	return l.party.tally.mu.Unlock
}

// Changed has a token after an answer.
func (l *Ledger) Changed() <-chan struct{} { return l.changed }

// Settled is closed when enough receivers have confirmed, or a series goes on without the rest.
func (l *Ledger) Settled() <-chan struct{} { return l.settled }

// News is what an answer has changed, beside the demand.
type News struct {
	// Progress says that a receiver is at work, or done.
	Progress bool
	// Refusal is set when a receiver has newly refused, and Final if no other could confirm.
	Refusal *RefusedError
	Final   bool
	// Reservation is what a receiver that has newly confirmed did not store.
	Reservation string
	Receiver    string
}

// HostOf returns an address without its port.
func HostOf(addr net.Addr) string {
	if host, _, err := net.SplitHostPort(addr.String()); err == nil {
		return host
	}
	return addr.String()
}

// Note takes an answer.
func (l *Ledger) Note(a body.Answer, from net.Addr, now time.Time) News {
	defer l.lock()()
	defer parallel.Notify(l.changed)
	key := l.party.keyOf(a, from)
	l.party.noteSighting(a.Receiver, key)
	news := News{Receiver: key.host}
	m := l.party.enrol(key)
	if m == nil {
		return news
	}
	p := l.peers[key]
	isNew := p == nil
	if isNew {
		p = &peer{Peer: report.Peer{Address: key.host}}
		l.peers[key] = p
	}
	if a.Status >= body.Confirmed && !slices.Contains(l.fresh, a.Receiver) && len(l.fresh) < maxPeers {
		l.fresh = append(l.fresh, a.Receiver)
	}
	p.latest = a
	p.heard = now
	if len(l.heard) < maxPeers && !slices.Contains(l.heard, a.Receiver) {
		l.heard = append(l.heard, a.Receiver)
	}
	l.demand.Heard = max(l.demand.Heard, a.Heard)
	l.demand.Missed = a.Missed

	isOut := l.isOut(m) && a.Status != body.Confirmed
	isBack := m.cause == silent || m.cause == refusing && a.Status != body.Refused || m.cause == finished && !a.IsLeaving
	if isBack && !isOut {
		*m = member{}
	}
	if (isNew || isBack) && !isOut && l.party.wasShort { // the batch may have been open for long
		l.active = now
	}

	switch {
	case isOut:
	case p.Confirmed && a.IsLeaving:
		*m = member{cause: finished}
	case p.Confirmed: // overtaken, or from a restarted receiver, which must not use up the repair
	case a.Status == body.Receiving:
		if hasAdvanced := p.advance(a, l.terms.Stripes, l.sent); hasAdvanced {
			l.demand.Advances++
			l.active = now
		}
		for set, stripe := range a.Wants {
			l.demand.Wants[set] = max(l.demand.Wants[set], stripe)
		}
	case a.Status == body.Busy && a.IsBlocked && l.isPiece() && len(l.confirmed) > 0: // it holds up those who are done
	case a.Status == body.Busy:
		l.active = now
		news.Progress = true
	case a.Status == body.Confirmed:
		l.active = now
		l.confirm(key, p, now)
		if a.IsLeaving {
			*m = member{cause: finished}
		}
		news.Progress = true
		news.Reservation = a.Reason
	case a.Status == body.Refused && !l.refused[key]:
		news.Refusal = l.refuse(key, p, a.Reason)
		news.Final = l.terms.Peer != nil && HostOf(l.terms.Peer) == HostOf(from) // it is no group
	}
	if a.Status >= body.Confirmed {
		l.goOnIfDue(now)
	}
	return news
}

func (l *Ledger) confirm(key receiverKey, p *peer, now time.Time) {
	if l.firstConfirmed.IsZero() {
		l.firstConfirmed = now
	}
	m := l.party.members[key]
	if m.cause != stuck || !l.terms.OnlyAsks {
		*m = member{lag: min(l.lagAt(m, now), timing.LongestLag)}
	}
	p.Confirmed = true
	p.Refusal = ""
	delete(l.refused, key)
	if !l.isSettled { // a quota is what settled it
		l.confirmed[key] = true
		l.party.tally.settle()
	}
}

func (l *Ledger) refuse(key receiverKey, p *peer, reason string) *RefusedError {
	p.Refusal = cmp.Or(reason, "no reason was given")
	l.refused[key] = true
	l.party.members[key].refusal = p.Refusal
	l.leave(key, refusing, fmt.Sprintf("it has refused: %q", p.Refusal))
	refusal := &RefusedError{Receiver: p.Address, Reason: p.Refusal}
	if l.refusal == nil {
		l.refusal = refusal
	}
	return refusal
}

// NoteSent says up to which stripe the repair of each set has left.
func (l *Ledger) NoteSent(stripes [body.Sets]uint64) {
	defer l.lock()()
	l.sent = stripes
}

// Touch records progress of the sender's own.
func (l *Ledger) Touch(now time.Time) {
	defer l.lock()()
	l.active = now
}

// Resume makes it the party's transfer again, after others have had their turn for so long.
func (l *Ledger) Resume(pause time.Duration) {
	defer l.lock()()
	l.party.current = l
	l.opened = l.opened.Add(pause)
	l.active = l.active.Add(pause)
	for _, p := range l.peers {
		p.heard = p.heard.Add(pause)
	}
}

// ForgetCounts is for a transfer whose datagrams count from zero again.
func (l *Ledger) ForgetCounts() {
	defer l.lock()()
	l.demand.Heard = 0
}

// Review judges a transfer that has nothing to send. It fails when waiting is of no
// more use, and may settle the transfer.
func (l *Ledger) Review(now time.Time) error {
	defer l.lock()()
	p := l.party
	if p.mayLeaveRest(now) {
		p.settle()
		p.leftRest = true
	}
	if l.isSettled {
		return nil
	}
	hasTimedOut := p.hasTimedOut(now)
	if hasTimedOut {
		l.leaveAll(now)
	}
	l.leaveStragglers(now)
	l.goOnIfDue(now)

	switch {
	case p.tally.isSeries && len(l.confirmed) > 0: // it goes on, now or later
		return nil
	case l.isPiece() && l.awaitsAny():
		return nil
	case l.haveAllSpoken(now) && !l.isAnyAtWork():
		return l.refusal
	case hasTimedOut:
		unconfirmed := l.shortfall()
		unconfirmed.Waited = l.terms.Patience
		return unconfirmed
	case l.isPiece() && p.quota != nil && len(l.refused) < p.lacking(): // nobody is left
		return l.shortfall()
	}
	return nil
}

// haveAllSpoken reports whether those who have not confirmed have refused. Nobody knows the
// size of a group. It is taken to be what the caller waits for.
func (l *Ledger) haveAllSpoken(now time.Time) bool {
	isHeardOut := now.Sub(l.active) >= min(timing.AfterRefusal+l.terms.Window, l.terms.Patience)
	return isHeardOut && len(l.refused) >= max(l.party.lacking(), 1)
}

// isAnyAtWork reports whether a receiver that has answered is still waited for. It may be in an outage.
func (l *Ledger) isAnyAtWork() bool {
	for key := range l.peers {
		if l.isAwaited(key) {
			return true
		}
	}
	return false
}

func (l *Ledger) close() {
	l.isSettled = true
	close(l.settled)
}

// Demand returns what the receivers need.
func (l *Ledger) Demand() Demand {
	defer l.lock()()
	return l.demand
}

// Confirmations returns a text for each receiver that has confirmed. It is the same at every destination.
func (l *Ledger) Confirmations() []string {
	defer l.lock()()
	receivers := make([]string, 0, len(l.confirmed))
	for key := range l.confirmed {
		receivers = append(receivers, fmt.Sprint(key.host, "/", key.place))
	}
	return receivers
}

// TakeReceipts returns the receivers to acknowledge now. Each comes twice running.
func (l *Ledger) TakeReceipts() []uint64 {
	defer l.lock()()
	ids := slices.Concat(l.repeated, l.fresh)
	l.repeated = l.fresh
	l.fresh = nil
	return ids
}

// Receivers returns those that have answered about the transfer, or about any of its pipe, by address.
func (l *Ledger) Receivers() (peers []report.Peer) {
	defer l.lock()()
	for key := range l.party.members {
		if l.peers[key] != nil || l.isPiece() {
			peers = append(peers, l.standing(key).Peer)
		}
	}
	slices.SortFunc(peers, func(a, b report.Peer) int {
		return CompareAddresses(a.Address, b.Address)
	})
	return peers
}
