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
	standings := make([]Standing, 0, len(l.peers))
	for key, p := range l.peers {
		standings = append(standings, Standing{Peer: p.Peer, Place: key.place, Latest: p.latest, Heard: p.heard})
	}
	slices.SortFunc(standings, func(a, b Standing) int {
		return cmp.Or(compareAddresses(a.Address, b.Address), cmp.Compare(a.Place, b.Place))
	})
	return standings
}

// compareAddresses puts 10.0.0.9 before 10.0.0.10.
func compareAddresses(a, b string) int { return cmp.Or(len(a)-len(b), cmp.Compare(a, b)) }
