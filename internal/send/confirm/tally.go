// Package confirm keeps track of who has a transfer, and of what is owed to those
// who have not. It does no I/O and reads no clock: its caller brings the answers
// and the time.
//
// A [Ledger] is what the receivers at one destination have said of one transfer.
// A [Tally] counts confirmations over the destinations that need them together.
// A series goes on without its stragglers, and remembers them from one transfer to the next.
// A [Debt] is the repair of one set, and a [Window] keeps a sender close to its receiver.
package confirm

import (
	"net"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// A Tally waits for a number of confirmations in all, and at least one at each
// destination. It and its Ledgers are safe for concurrent use.
//
// Since each destination must bring one, the others do not wait for that one: a
// dead destination fails alone, and also owes whatever the others did not bring. In a
// series, a destination keeps the number that settled its first transfer, and from
// then on depends on no other.
type Tally struct {
	need     int
	isSeries bool

	mu      sync.Mutex
	parties []*Party
	// sightings say where each start of a receiver was first heard, if there are several parties.
	sightings map[uint64]sighting
}

type sighting struct {
	party *Party
	key   receiverKey
}

// NewTally returns a Tally without destinations.
func NewTally(need int, isSeries bool) *Tally {
	return &Tally{need: need, isSeries: isSeries, sightings: map[uint64]sighting{}}
}

// A Party is one destination of a Tally.
type Party struct {
	tally   *Tally
	current *Ledger              // nil before its first transfer
	quota   map[receiverKey]bool // who settled its first transfer; nil until then
	// leftRest says that its quota was too small, and relies on a party that was silent.
	leftRest bool

	members map[receiverKey]*member
	// wasShort says that it has waited once for receivers that did not come.
	wasShort bool
	// absent is how many it owes beyond its quota, that missed the start of a pipe.
	absent int
}

// Join adds a destination. All join before the first transfer.
func (t *Tally) Join() *Party {
	p := &Party{tally: t, members: map[receiverKey]*member{}}
	t.parties = append(t.parties, p)
	return p
}

// keyOf returns who has given an answer. A receiver that two destinations reach at
// different addresses keeps the first, so that it counts once.
func (p *Party) keyOf(a body.Answer, from net.Addr) receiverKey {
	if first, isKnown := p.tally.sightings[a.Receiver]; isKnown && first.party != p {
		return first.key
	}
	return receiverKey{host: HostOf(from), place: a.Place}
}

func (p *Party) noteSighting(receiver uint64, key receiverKey) {
	t := p.tally
	_, isKnown := t.sightings[receiver]
	if !isKnown && receiver != 0 && len(t.parties) > 1 && len(t.sightings) < maxPeers {
		t.sightings[receiver] = sighting{party: p, key: key}
	}
}

// confirmed returns the receivers that count for a party.
func (p *Party) confirmed() map[receiverKey]bool {
	if p.quota != nil || p.current == nil {
		return p.quota
	}
	return p.current.confirmed
}

// count returns how many receivers have confirmed, and how many destinations have none.
func (t *Tally) count() (receivers, silent int) {
	if len(t.parties) == 1 && len(t.parties[0].confirmed()) > 0 { // a crowd is not counted anew for each answer
		return len(t.parties[0].confirmed()), 0
	}
	all := map[receiverKey]bool{}
	for _, p := range t.parties {
		for key := range p.confirmed() {
			all[key] = true
		}
		if len(p.confirmed()) == 0 {
			silent++
		}
	}
	return len(all), silent
}

// lacking returns how many more confirmations a party's transfer needs.
func (p *Party) lacking() int {
	own := len(p.current.confirmed)
	if p.quota != nil {
		return len(p.quota) + p.absent - own
	}
	receivers, silent := p.tally.count()
	lacking := p.tally.need - receivers - silent
	if own == 0 {
		return max(lacking, 0) + 1
	}
	return lacking
}

// settle ends each transfer that has enough.
func (t *Tally) settle() {
	for _, p := range t.parties {
		if p.current != nil && p.lacking() <= 0 {
			p.settle()
		}
	}
}

func (p *Party) settle() {
	l := p.current
	if l.isSettled {
		return
	}
	l.close()
	if p.quota == nil {
		p.quota = l.confirmed
	}
}

// mayLeaveRest reports whether a party has waited long enough for silent ones, which
// then have to bring the rest. A series cannot afford to wait until the timeout.
func (p *Party) mayLeaveRest(now time.Time) bool {
	l := p.current
	if p.quota != nil || l.isSettled || len(l.confirmed) == 0 {
		return false
	}
	if _, silent := p.tally.count(); silent == 0 {
		return false
	}
	return p.hasTimedOut(now) || p.tally.isSeries && now.Sub(l.active) >= timing.SilentNeighbour
}

func (p *Party) hasTimedOut(now time.Time) bool {
	return now.Sub(p.lastProgress()) >= p.current.terms.Patience
}

// handBackRest is for when the rest has not come where it was left. The receivers
// may since have turned up at the parties that left it, so those count anew.
func (t *Tally) handBackRest() {
	for _, p := range t.parties {
		if p.leftRest {
			p.leftRest = false
			p.quota = nil
		}
	}
}

// lastProgress returns when anything last happened that could settle a party's transfer.
func (p *Party) lastProgress() time.Time {
	last := p.current.active
	if p.quota != nil {
		return last
	}
	for _, other := range p.tally.parties {
		waitsForIt := len(p.current.confirmed) > 0 && other.quota == nil && other.current != nil
		if waitsForIt && other.current.active.After(last) {
			last = other.current.active
		}
	}
	return last
}
