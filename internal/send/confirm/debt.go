package confirm

import (
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/send/packets"
)

// A Debt is the repair of one set. The zero value promises nothing.
type Debt struct {
	shape           codec.Shape
	promised, limit int64 // in stripes
	unsent          int64 // packets that were promised
}

// NewDebt returns the Debt of a set whose planned stripes have been sent.
func NewDebt(shape codec.Shape, planned int64) Debt {
	// The limit lets a few receivers miss all of it, one after another, and leaves a
	// small set enough for heavy loss.
	const wholeSets, spareStripes = 4, 512
	return Debt{shape: shape, promised: planned, limit: planned + wholeSets*int64(shape.Inputs()) + spareStripes}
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
