package confirm

import (
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/send/packets"
)

// mostAllowances bounds the repair whatever receivers claim. It serves a link that
// delivers one block in 250.
const mostAllowances = 64

// A Debt is the repair of one set. The zero value promises nothing.
type Debt struct {
	shape codec.Shape
	// These are in stripes. The limit moves on with the receivers, up to the ceiling.
	promised, limit, ceiling int64
	unsent                   int64 // packets that were promised
}

// NewDebt returns the Debt of a set whose planned stripes have been sent.
func NewDebt(shape codec.Shape, planned int64) Debt {
	return Debt{shape: shape, promised: planned, limit: planned + allowance(shape), ceiling: planned + mostAllowances*allowance(shape)}
}

// allowance returns how many stripes may be sent without any progress. It leaves a small
// set enough for heavy loss.
func allowance(shape codec.Shape) int64 {
	const wholeSets, spareStripes = 4, 512
	return wholeSets*int64(shape.Inputs()) + spareStripes
}

// Renew counts the limit from what has been sent, since a receiver has got further.
func (d *Debt) Renew() {
	if d.ceiling > 0 {
		sent, _ := d.Stripes()
		d.limit = min(int64(sent)+allowance(d.shape), d.ceiling)
	}
}

// Denies reports whether all is sent that the limit allows, and a wish goes beyond that.
func (d *Debt) Denies(wanted uint64) bool {
	return d.ceiling > 0 && d.unsent == 0 && d.promised >= d.limit && wanted > uint64(d.limit)
}

// Promise takes the furthest stripe that was asked for, and returns the stripes that are newly owed.
func (d *Debt) Promise(wanted uint64) (owed packets.StripeRange, isNew bool) {
	owed = packets.StripeRange{From: d.promised, To: int64(min(wanted, uint64(d.limit)))}
	if owed.To <= owed.From {
		return packets.StripeRange{}, false
	}
	d.promised = owed.To
	d.unsent += owed.Count(d.shape)
	return owed, true
}

// Unsent returns how many packets are owed.
func (d *Debt) Unsent() int64 { return d.unsent }

// Pay records that so many were sent.
func (d *Debt) Pay(packets int64) { d.unsent -= packets }

// Stripes returns how far the repair has been sent, and how far promised.
func (d *Debt) Stripes() (sent, promised uint64) {
	cohorts := int64(max(d.shape.Cohorts, 1))
	return uint64(d.promised - (d.unsent+cohorts-1)/cohorts), uint64(d.promised)
}
