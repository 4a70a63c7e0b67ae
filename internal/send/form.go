package send

import (
	"context"
	"math"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/packetio"
)

// A form says what travels among a transfer's vital packets. The files are not hashed when it is
// chosen, so it has packets as large as the real ones.
type form struct {
	packets.Cargo
	indexBlocks int64 // 0 unless the index is nested
	hasData     bool
}

const (
	// Up to so many blocks, a transfer's vital packets are much of its cost, and other forms are tried.
	smallTransfer = 64
	// Beyond so many bytes, recovery blocks are cheaper than copies for certain.
	mostVitalData = 8 << 10
)

// planRoutes plans every route, in the form that costs least.
func (p planner) planRoutes(t *transfer) error {
	forms, err := p.formsOf(t)
	if err != nil {
		return err
	}
	best := forms[0]
	if len(forms) > 1 {
		least := int64(math.MaxInt64)
		for _, f := range forms {
			if cost := t.costIn(f); cost < least {
				best = f
				least = cost
			}
		}
	}

	t.form = best
	for _, r := range t.routes {
		if goal := r.destination.target.Goal; goal.Outage > 0 && math.IsInf(goal.Rate, 1) {
			p.emit(report.Warning{Message: "without a rate, an outage has no known size: the plan allows for 1% of the send instead"})
		}
		if err := r.makePlan(best); err != nil {
			return p.withOtherCode(err, *r, best)
		}
	}
	return nil
}

func (t *transfer) costIn(f form) (bytes int64) {
	for _, r := range t.routes {
		trial := *r
		if err := trial.makePlan(f); err != nil {
			return math.MaxInt64
		}
		bytes += trial.plan.WireBytes()
	}
	return bytes
}

// formsOf returns those that a transfer can have. An open index stays in one datagram, since a
// receiver would not wait for the packets with modes and links.
func (p planner) formsOf(t *transfer) (forms []form, _ error) {
	index := make([]byte, len(t.comment)+t.source.Tree.IndexLimit())
	signature, err := t.sign(nil)
	if err != nil {
		return nil, err
	}
	open := form{Cargo: packets.Cargo{Index: index, Rest: signature}}
	overflows := func(r *route) bool { return len(r.vitals.Bytes())+len(index)+len(signature) > r.sizes.maxDatagram }
	isFeed := t.signed.Piece == body.FeedPiece
	isSmall := (t.set.Blocks <= smallTransfer || isFeed) && len(index) <= p.maxDatagram && !slices.ContainsFunc(t.routes, p.needsUsualForm)
	isOverflowing := slices.ContainsFunc(t.routes, overflows)
	if isSmall || !isOverflowing {
		forms = append(forms, open)
	}
	isUrgent := isSmall && isFeed // and a nested index comes late
	if isOverflowing && !isUrgent {
		sample, err := codec.Nest(context.Background(), t.set, nil, 1)
		if err != nil {
			return nil, err
		}
		blocks := int64((len(index) + t.set.BlockSize - 1) / t.set.BlockSize)
		forms = append(forms, form{Cargo: packets.Cargo{Rest: slices.Concat(sample.Vitals, signature)}, indexBlocks: blocks})
	}

	used := t.source.Used()
	if isSmall && used <= mostVitalData && t.set.Code != codec.Sparse && !slices.ContainsFunc(t.routes, (*route).hasRedundancy) {
		open.Rest = slices.Concat(signature, t.dataPackets(make([]byte, used)))
		open.hasData = true
		forms = append(forms, open)
	}
	return forms, nil
}

// needsUsualForm is true where blocks are asked for by their stripes, or another decoder may read them.
func (p planner) needsUsualForm(r *route) bool {
	target := r.destination.target
	return target.Asks || target.Traits.MakesPar3File || p.settings.TopUp != (TopUp{})
}

// dataPackets returns those for the used part of the blocks. The last is not padded.
func (t *transfer) dataPackets(content []byte) []byte {
	var made packetio.Builder
	wrap := t.set.Data()
	var index int64
	for block := range slices.Chunk(content, t.set.BlockSize) {
		wrap(&made, index, block)
		index++
	}
	return made.Bytes()
}

// withOtherCode adds to the failure of a route's plan a code with which it would work, if there is one.
func (p planner) withOtherCode(err error, trial route, f form) error {
	if p.settings.TopUp != (TopUp{}) { // it must have the code of the first send
		return err
	}
	set := *trial.vitals.Set
	trial.vitals.Set = &set
	for _, other := range set.Alternatives(set.Dialect) {
		set.Shape = other
		if failure := trial.makePlan(f); failure == nil {
			return &codec.MatrixError{Err: err, Code: other.Code}
		}
	}
	return err
}
