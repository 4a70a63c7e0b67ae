package transport

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/parallel"
)

// A tally counts confirmations over the routes that wait for them together.
type tally struct {
	mu        sync.Mutex
	need      int
	confirmed map[receiverKey]bool
	ledgers   []*ledger
	active    time.Time // when any of them last made progress
}

func newTally(need int) *tally {
	return &tally{need: need, confirmed: map[receiverKey]bool{}, active: time.Now()}
}

// A receiverKey survives a receiver's restart, so that it cannot confirm twice.
type receiverKey struct {
	host  string
	place uint64
}

// A ledger is what the receivers on one route have answered.
type ledger struct {
	tally   *tally
	changed chan struct{} // has a token after an answer
	settled chan struct{} // closed when enough have confirmed

	// Guarded by the tally's lock.
	peers           map[receiverKey]*Peer
	anyConfirmed    bool
	wants           [body.Sets]uint64
	heard, missed   uint64
	fresh, repeated []uint64 // receivers to name in the next receipt
}

const maxPeers = 100_000

func (t *tally) newLedger() *ledger {
	l := &ledger{tally: t, changed: make(chan struct{}, 1), settled: make(chan struct{}), peers: map[receiverKey]*Peer{}}
	t.ledgers = append(t.ledgers, l)
	return l
}

// note takes an answer, and returns its receiver if that has newly refused.
func (l *ledger) note(a body.Answer, from net.Addr) (refuser *Peer) {
	t, key := l.tally, receiverKey{from.String(), a.Place}
	if host, _, err := net.SplitHostPort(key.host); err == nil {
		key.host = host
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	defer parallel.Notify(l.changed)
	p := l.peers[key]
	if p == nil {
		if len(l.peers) >= maxPeers {
			return nil
		}
		p = &Peer{Address: key.host}
		l.peers[key] = p
	}
	if a.Status >= body.Confirmed && !slices.Contains(l.fresh, a.Receiver) && len(l.fresh) < maxPeers {
		l.fresh = append(l.fresh, a.Receiver)
	}
	l.heard, l.missed = max(l.heard, a.Heard), a.Missed

	switch {
	case p.Confirmed: // overtaken, or from a restarted receiver, which must not use up the repair
	case a.Status == body.Receiving:
		for i, stripe := range a.Wants {
			l.wants[i] = max(l.wants[i], stripe)
		}
	case a.Status == body.Busy:
		t.active = time.Now()
	case a.Status == body.Confirmed:
		p.Confirmed, p.Refusal, l.anyConfirmed, t.confirmed[key], t.active = true, "", true, true, time.Now()
		for _, other := range t.ledgers {
			if other.anyConfirmed && len(t.confirmed) >= t.need && !parallel.IsClosed(other.settled) {
				close(other.settled)
			}
		}
	case a.Status == body.Refused && p.Refusal == "":
		p.Refusal = cmp.Or(a.Reason, "no reason was given")
		return new(*p)
	}
	return nil
}

// read returns the furthest stripes asked for, and the receiver's latest counts.
func (l *ledger) read() (wants [body.Sets]uint64, heard, missed uint64) {
	l.tally.mu.Lock()
	defer l.tally.mu.Unlock()
	return l.wants, l.heard, l.missed
}

// receipts returns the receivers to acknowledge now. Each comes twice running.
func (l *ledger) receipts() []uint64 {
	l.tally.mu.Lock()
	defer l.tally.mu.Unlock()
	ids := slices.Concat(l.repeated, l.fresh)
	l.repeated, l.fresh = l.fresh, nil
	return ids
}

func (l *ledger) receivers() (peers []Peer) {
	l.tally.mu.Lock()
	defer l.tally.mu.Unlock()
	for _, p := range l.peers {
		peers = append(peers, *p)
	}
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(len(a.Address)-len(b.Address), cmp.Compare(a.Address, b.Address)) })
	return peers
}

// touch records progress of the sender's own.
func (t *tally) touch() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.active = time.Now()
}

// check fails once there has been no progress for so long.
func (t *tally) check(patience time.Duration) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case time.Since(t.active) < patience:
		return nil
	case len(t.confirmed) >= t.need:
		return fmt.Errorf("%w: no receiver at this destination has confirmed, and nothing has changed for %v", ErrUnconfirmed, patience)
	}
	return fmt.Errorf("%w: %d of %d receivers have confirmed, and nothing has changed for %v", ErrUnconfirmed, len(t.confirmed), t.need, patience)
}
