package confirm

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
)

// IsAssembled reports whether as many receivers have answered as must confirm. Like
// confirmations they count over all destinations, and one that is silent holds no other up.
func (l *Ledger) IsAssembled() bool {
	defer l.lock()()
	p := l.party
	if l.areAllChecking() {
		return false
	}
	if len(l.peers) > 0 && (l.pressure() == Urgent || p.wasShort && l.haveAllAnswered()) {
		return true
	}
	if p.quota != nil {
		return len(l.peers) >= len(p.quota)
	}
	if len(p.tally.parties) == 1 {
		return len(l.peers) >= p.tally.need
	}
	all := map[receiverKey]bool{}
	var silent int
	for _, other := range p.tally.parties {
		if other.current == nil || len(other.current.peers) == 0 {
			silent++
			continue
		}
		for key := range other.current.peers {
			all[key] = true
		}
	}
	return len(l.peers) > 0 && len(all)+silent >= p.tally.need
}

// areAllChecking reports whether nobody wants blocks, and somebody is yet to find out if it does.
func (l *Ledger) areAllChecking() (isAnyBusy bool) {
	for _, p := range l.peers {
		if p.latest.Status == body.Receiving {
			return false
		}
		isAnyBusy = isAnyBusy || p.latest.Status == body.Busy
	}
	return isAnyBusy && !l.isPiece()
}

// haveAllAnswered reports whether every receiver has that is known, and was not left behind.
func (l *Ledger) haveAllAnswered() bool {
	for key := range l.party.members {
		if l.peers[key] == nil && l.isAwaited(key) {
			return false
		}
	}
	return true
}

// Answered counts the receivers that have said anything.
func (l *Ledger) Answered() int {
	defer l.lock()()
	return len(l.peers)
}

// Audience estimates how many receivers there are, also where only a sample has answered.
func (l *Ledger) Audience() int {
	defer l.lock()()
	return l.audience()
}

func (l *Ledger) audience() int {
	return max(len(l.peers), min(len(l.peers)*l.terms.CallsOneIn, l.party.tally.need))
}

// TakeHeard returns up to so many receivers to tell that their answer to a roll call has come.
func (l *Ledger) TakeHeard(most int) []uint64 {
	defer l.lock()()
	n := min(most, len(l.heard))
	taken := l.heard[:n:n]
	l.heard = l.heard[n:]
	return taken
}

// Resumption returns the stripe from which a set is new to all who have answered a roll
// call. It fails unless what they lack is then less than a whole send. A plain send
// of the set has so many rows.
func (l *Ledger) Resumption(shape codec.Shape, plainRows int64) (from int64, ok bool) {
	defer l.lock()()
	inputs := int64(shape.Inputs())
	var lack int64
	for _, p := range l.peers {
		if p.latest.Status >= body.Confirmed {
			continue
		}
		has, fresh := holdings(p.latest, inputs, plainRows)
		if has == 0 {
			return 0, false
		}
		lack = max(lack, inputs-has)
		from = max(from, fresh)
	}
	// Beyond the last row the stripes go round again, and most of those would be known.
	return from, from > 0 && from+lack <= inputs+int64(shape.Rows)
}

// holdings returns how many stripes a receiver needs no more, and the first that is new to it.
func holdings(a body.Answer, inputs, plainRows int64) (has, fresh int64) {
	const mostStripes = 1 << 40
	if a.Arrived > 0 {
		return int64(min(a.Has, uint64(inputs))), int64(min(a.Fresh, mostStripes))
	}
	// One that knows no probes only asks for what it lacks, with a sixteenth and one more.
	wants := int64(min(a.Wants[0], mostStripes))
	if wants == 0 {
		return 0, 0
	}
	lack := wants - 1 - (wants-1)/17
	return max(inputs-lack, 0), inputs + plainRows
}

// EndRollCall forgets the wishes so far. They were for the whole set, and not for its repair.
func (l *Ledger) EndRollCall() {
	defer l.lock()()
	l.demand.Wants = [body.Sets]uint64{}
}
