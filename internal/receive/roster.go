package receive

import (
	"slices"

	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/packetio"
)

// A roster lists the transfers that are not done. Its lists are in the order of
// arrival, so that a seed replays a run.
type roster struct {
	bySet   map[packetio.SetID]*transfer.Transfer // by their own sets
	byIndex map[packetio.SetID]*transfer.Transfer // by the sets that carry their indexes
	indexOf map[*transfer.Transfer]packetio.SetID

	claimed    []*transfer.Transfer
	collecting []*transfer.Transfer
	unparked   []*transfer.Transfer // delivering, with their files open
	delivering int                  // all, the parked ones too

	// hasMadeRoom is set whenever a transfer leaves a state whose number is limited.
	hasMadeRoom bool
}

func newRoster() roster {
	return roster{
		bySet:   map[packetio.SetID]*transfer.Transfer{},
		byIndex: map[packetio.SetID]*transfer.Transfer{},
		indexOf: map[*transfer.Transfer]packetio.SetID{},
	}
}

func (r *roster) isEmpty() bool { return len(r.bySet) == 0 }

// owner returns the transfer that a set's packets belong to, or nil.
func (r *roster) owner(set packetio.SetID) *transfer.Transfer {
	if t := r.bySet[set]; t != nil {
		return t
	}
	return r.byIndex[set]
}

func (r *roster) add(t *transfer.Transfer) {
	r.bySet[t.ID] = t
	r.list(t)
}

// remove does nothing for a transfer that was never added.
func (r *roster) remove(t *transfer.Transfer) {
	if r.bySet[t.ID] != t {
		return
	}
	r.unlist(t)
	r.unlinkIndex(t)
	delete(r.bySet, t.ID)
}

// move lists a transfer by the state that change gives it.
func (r *roster) move(t *transfer.Transfer, change func()) {
	r.unlist(t)
	change()
	r.list(t)
}

func (r *roster) list(t *transfer.Transfer) {
	switch t.State() {
	case transfer.Claimed:
		r.claimed = append(r.claimed, t)
	case transfer.Collecting:
		r.collecting = append(r.collecting, t)
	case transfer.Delivering:
		r.delivering++
		if c := t.Collection(); c != nil && !c.IsParked() {
			r.unparked = append(r.unparked, t)
		}
	case transfer.Done:
	}
}

func (r *roster) unlist(t *transfer.Transfer) {
	switch t.State() {
	case transfer.Claimed:
		r.claimed = without(r.claimed, t)
	case transfer.Collecting:
		r.collecting = without(r.collecting, t)
		r.hasMadeRoom = true
	case transfer.Delivering:
		r.delivering--
		r.unparked = without(r.unparked, t)
		r.hasMadeRoom = true
	case transfer.Done:
	}
}

func without(list []*transfer.Transfer, t *transfer.Transfer) []*transfer.Transfer {
	if i := slices.Index(list, t); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}

// linkIndex has the packets of a transfer's index set go to it, unless another has
// that set. It reports whether they did not before.
func (r *roster) linkIndex(t *transfer.Transfer) (isNew bool) {
	set, known := t.IndexSet()
	if known && r.byIndex[set] == t {
		return false
	}
	r.unlinkIndex(t)
	if !known || r.owner(set) != nil {
		return false
	}
	r.byIndex[set] = t
	r.indexOf[t] = set
	return true
}

func (r *roster) unlinkIndex(t *transfer.Transfer) {
	if set, ok := r.indexOf[t]; ok {
		delete(r.byIndex, set)
		delete(r.indexOf, t)
	}
}

func (r *roster) load() load {
	l := load{pieces: map[uint64]int{}, delivering: r.delivering}
	for _, t := range r.collecting {
		claim := t.Claim()
		if claim.IsPiece() {
			l.pieces[claim.Run]++
		} else {
			l.independent++
		}
		if !isProven(claim, t.BlocksHeard()) {
			l.unproven++
		}
	}
	return l
}

// writeBuffer returns the size that the budget allows the next collection's write buffers.
func (r *roster) writeBuffer(b Budget) int {
	var taken int64
	for _, t := range slices.Concat(r.collecting, r.unparked) {
		if t.Collection().WriteBuffer() == longWrite {
			taken += 2 * longWrite
		}
	}
	if taken > 0 && taken+2*longWrite > b.Writes {
		return shortWrite
	}
	return longWrite
}
