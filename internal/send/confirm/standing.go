package confirm

import (
	"cmp"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
)

// A Standing is what is known of one receiver.
type Standing struct {
	report.Peer
	// Place tells the receivers of one host apart.
	Place uint64
	// Latest is its last answer about this transfer, which came at Heard. Both are zero
	// for one that is known only from earlier transfers of a series.
	Latest body.Answer
	Heard  time.Time
	// LeftBehind says why it is not waited for, as in "it has been silent for 10 s". It
	// is empty while it is.
	LeftBehind string
}

// Standings returns those of all known receivers, by address.
func (l *Ledger) Standings() []Standing {
	defer l.lock()()
	standings := make([]Standing, 0, len(l.party.members))
	for key := range l.party.members {
		standings = append(standings, l.standing(key))
	}
	slices.SortFunc(standings, func(a, b Standing) int {
		return cmp.Or(CompareAddresses(a.Address, b.Address), cmp.Compare(a.Place, b.Place))
	})
	return standings
}

func (l *Ledger) standing(key receiverKey) Standing {
	s := Standing{Peer: report.Peer{Address: key.host}, Place: key.place, LeftBehind: l.whyLeftBehind(key)}
	if p := l.peers[key]; p != nil {
		s.Peer = p.Peer
		s.Latest = p.latest
		s.Heard = p.heard
	}
	if m := l.party.members[key]; l.isOut(m) {
		s.Refusal = m.refusal
	}
	return s
}

// CompareAddresses puts 10.0.0.9 before 10.0.0.10.
func CompareAddresses(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }
