package transport

import (
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/plan"
)

// A route is a transfer's way to one destination.
type route struct {
	*outgoing
	*line
	vitals vitals
	plan   *plan.Plan
}

func (r *route) makeVitals() {
	count, bytes := r.source.Tree.Totals()
	a := body.Announcement{
		Run: r.run, Sequence: r.sequence, Piece: r.piece, Label: r.label, Signer: r.signer(), Bytes: uint64(bytes), Files: uint64(count), Blocks: uint64(r.set.Blocks),
	}
	if r.series != nil {
		a.Age = time.Millisecond // for its size; each copy has the real one
	}
	if r.asks(r.to) {
		a.Question.Patience = r.patience()
	}
	if r.asks(r.to) && !r.to.link.QUIC { // about one answer a millisecond, at the most
		a.Question.Window = time.Duration(min(r.Confirm, 2000)) * time.Millisecond
	}
	r.vitals = vitals{set: r.set, limit: r.out.MaxDatagram(), lead: r.set.Lead(), announcement: a}
}

// makePlan takes packets as large as those that the index will add to the vital ones.
func (r *route) makePlan(indexVitals []byte) (err error) {
	with := r.vitals
	if with.index = indexVitals; r.indexBlocks > 0 {
		with.limit -= 4 // what a larger index may add to its matrix packet
	}
	goal := r.goal(r.to)
	if goal.Outage > 0 && math.IsInf(goal.Rate, 1) {
		r.emit(Warning{Message: "without a rate, an outage has no known size: the plan allows for 1% of the send instead"})
	}
	totals := plan.Totals{
		Shape: r.set.Shape, BlockSize: r.set.BlockSize, IndexBlocks: r.indexBlocks,
		VitalDatagrams: len(with.datagrams()), VitalBytes: len(with.packets()), Overhead: r.out.Overhead(),
	}
	for _, key := range r.keys() {
		totals.VitalDatagrams, totals.VitalBytes = totals.VitalDatagrams+1, totals.VitalBytes+key.size
	}
	if r.plan, err = plan.Make(totals, goal); err == nil {
		r.vitals.announcement.Recovery = uint64(r.plan.RecoveryBlocks())
	}
	return err
}

// planTopUp plans the rows that are lacking as if they were the Data packets.
func (r *route) planTopUp() (err error) {
	const indexLoss = 0.2
	t, goal, rows := r.plan.Totals, r.goal(r.to), r.onlyRows.to-r.onlyRows.from
	t.TopUp, t.Shape.Blocks, t.Shape.Rows = true, rows*int64(t.Shape.Cohorts), t.Shape.Rows-int(rows)
	if r.topUp.hasTicket() {
		if r.plan, err = plan.Make(t, goal); err == nil {
			return nil
		}
	}
	// A share is sent as it is, and so is a ticket for which the matrix has no margin.
	if r.plan, err = plan.Make(t, plan.Goal{Rate: goal.Rate, Loss: max(goal.Loss, indexLoss), Bare: true}); err == nil {
		r.plan.Loss = 0
	}
	return err
}

// stripes returns what so many rounds take of one of the transfer's sets.
func (r *route) stripes(stream plan.Stream, set *codec.Set, rounds int) stretch {
	first, each := int64(0), int64(r.plan.Shape.Inputs())+r.plan.Rows
	if stream == plan.Index {
		each = int64(set.Inputs()) + r.plan.IndexRows
	} else if r.plan.TopUp {
		first = int64(set.Inputs())
	}
	switch rounds {
	case 1:
		return stretch{first, first + each}
	case Endless:
		return stretch{first, math.MaxInt64 / 2}
	}
	return stretch{first, first + int64(rounds)*(each+1)} // a round may meet the short last stripe of Data
}

func (r *route) summary() Plan {
	p, a, rounds := r.plan, r.vitals.announcement, int64(max(r.rounds(), 1))
	s := Plan{
		To: r.to.String(), Name: a.Label, Files: int64(a.Files), Bytes: int64(a.Bytes), BlockSize: p.BlockSize, Blocks: r.set.Blocks,
		Datagrams: rounds * p.Datagrams(), SurvivesLoss: p.Loss, SurvivesOutage: p.Outage, Rounds: r.rounds(),
	}
	// Later rounds go on through the matrix, and so have more of the larger packets.
	packets, cycle := rounds*(p.Shape.Blocks+p.RecoveryBlocks()), max(r.set.Blocks+int64(r.set.Rows*r.set.Cohorts), 1)
	dataAmong := func(packets int64) int64 { return packets/cycle*r.set.Blocks + min(packets%cycle, r.set.Blocks) }
	skipped := r.set.Blocks - p.DataBlocks()
	data := dataAmong(skipped+packets) - skipped
	s.RecoveryBlocks = packets - data
	s.WireBytes = rounds*p.WireBytes() + (rounds*p.DataBlocks()-data)*int64(body.RecoveryOverhead-body.DataOverhead)
	s.Duration = time.Duration(min(float64(p.Duration())*float64(s.WireBytes)/float64(p.WireBytes()), math.MaxInt64/2))
	return s
}
