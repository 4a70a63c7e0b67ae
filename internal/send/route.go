package send

import (
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// A route is a transfer's plan for one destination. It does not change once it is planned.
type route struct {
	destination  *destination
	sizes        sizes // that it was planned for
	rounds       int
	wait         time.Duration // for the answers to a roll call
	callsOneIn   uint64        // of its receivers, in a roll call
	recordsFiles bool
	onAnswer     func(a body.Answer, host string) // may be nil
	plan         *plan.Plan
	vitals       packets.Vitals // without the index
	slot         series.Slot    // zero unless the transfer is part of a series
	plainBytes   int64          // of its [packets.Plain]; 0 if it has none
}

func (r *route) isInSeries() bool { return r.slot.Describe != nil }

func (r *route) hasRedundancy() bool { return r.destination.target.Goal.Redundancy != nil }

func (r *route) makePlan(f form) (err error) {
	const matrixGrowth = 4 // what a larger index may add to its matrix packet
	vitals := r.vitals
	limit := r.sizes.maxDatagram
	vitals.Cargo = f.Cargo
	if f.indexBlocks > 0 {
		limit -= matrixGrowth
	}
	set := vitals.Set
	totals := plan.Totals{
		Shape:          set.Shape,
		BlockSize:      set.BlockSize,
		IndexBlocks:    f.indexBlocks,
		VitalDatagrams: len(vitals.Datagrams(limit)) + r.sizes.keys,
		VitalBytes:     len(vitals.Bytes()) + r.sizes.keyBytes,
		Overhead:       r.sizes.overhead,
	}
	goal := r.destination.target.Goal
	goal.Eager = f.indexBlocks == 0 && r.isLightFeed()
	if f.hasData {
		totals.VitalBlocks = set.Blocks
		totals.Shape.Blocks = 0
		r.plan = plan.Repeat(totals, goal)
	} else if r.plan, err = plan.Make(totals, goal); err != nil {
		return err
	}
	r.vitals.Announcement.Recovery = uint64(min(r.plan.SpareBlocks(), int64(set.Rows)*int64(set.Cohorts)))
	return nil
}

// isLightFeed reports whether the transfer is a piece of a feed that leaves enough of the link
// to pay for a short delay.
func (r *route) isLightFeed() bool {
	goal := r.destination.target.Goal
	seconds := float64(r.vitals.Set.Size()) * 8 / goal.Rate
	return r.vitals.Announcement.Piece == body.FeedPiece && goal.Stretch && goal.Outage != 0 && seconds <= timing.LightPiece.Seconds()
}

// makesSpare reports whether the producers make more packets than are sent.
func (r *route) makesSpare() bool { return r.rounds > 1 || r.plan.Rounds() > 1 }

// planTopUp plans the rows that are lacking as if they were the Data packets.
func (r *route) planTopUp(rows int, withMargin bool) (err error) {
	// A link that needs a top-up has lost more than its sender expected.
	const indexLoss = 0.2
	totals := r.plan.Totals
	goal := r.destination.target.Goal
	totals.TopUp = true
	totals.Shape.Blocks = int64(rows) * int64(totals.Shape.Cohorts)
	totals.Shape.Rows -= rows
	if withMargin {
		if r.plan, err = plan.Make(totals, goal); err == nil {
			return nil
		}
	}
	// A share is sent as it is, and so is a ticket for which the matrix has no margin.
	if r.plan, err = plan.Make(totals, plan.Goal{Rate: goal.Rate, Loss: max(goal.Loss, indexLoss), Bare: true}); err != nil {
		return err
	}
	r.plan.Loss = 0
	return nil
}

// stripes returns what so many rounds take of one of the transfer's sets.
func (r *route) stripes(stream plan.Stream, shape codec.Shape, rounds int) packets.StripeRange {
	var first int64
	each := int64(r.plan.Shape.Inputs()) + r.plan.Rows
	if stream == plan.Index {
		each = int64(shape.Inputs()) + r.plan.IndexRows
	} else if r.plan.TopUp {
		first = int64(shape.Inputs())
	}
	switch {
	case r.plan.IsRepeated():
		return packets.StripeRange{}
	case rounds == Endless:
		return packets.StripeRange{From: first, To: math.MaxInt64 / 2}
	case rounds == 1 && r.plan.Rounds() == 1:
		return packets.StripeRange{From: first, To: first + each}
	}
	// A round may meet the short last stripe of Data, and then needs one more.
	return packets.StripeRange{From: first, To: first + int64(rounds)*(each+r.plan.Rounds())}
}

// share returns how much of the link's time the route takes. It has the link to itself
// if it is not paced, if it reads the answers, and if a file must say what it has kept.
func (r *route) share() float64 {
	target := r.destination.target
	if target.Asks || target.Traits.IsTimeless() || r.plan.Duration() == 0 {
		return 1
	}
	return min(float64(r.plan.WireBytes())*8/target.Goal.Rate/r.plan.Duration().Seconds(), 1)
}

// summary returns what all rounds cost, or one if they are endless.
func (r *route) summary() report.Plan {
	p := r.plan
	set := r.vitals.Set
	a := r.vitals.Announcement
	rounds := int64(max(r.rounds, 1))

	// Later rounds go on through the matrix, and so have more of the larger packets.
	cycle := max(set.Blocks+int64(set.Rows*set.Cohorts), 1)
	dataAmong := func(packets int64) int64 { return packets/cycle*set.Blocks + min(packets%cycle, set.Blocks) }
	all := rounds * (p.Shape.Blocks + p.RecoveryBlocks())
	skipped := set.Blocks - p.DataBlocks() // by a top-up
	data := dataAmong(skipped+all) - skipped
	wireBytes := rounds*p.WireBytes() + (rounds*p.DataBlocks()-data)*int64(body.RecoveryOverhead-body.DataOverhead)
	wireBytes += r.plainBytes

	recovery := all - data
	if p.IsRepeated() {
		recovery = rounds*(p.SpareBlocks()+set.Blocks) - set.Blocks
	}
	plannedRounds := r.rounds
	if r.rounds == 1 {
		plannedRounds = int(p.Rounds())
	}

	var through string
	if conn := r.destination.connected(); conn != nil {
		through = conn.interfaceName()
	}
	return report.Plan{
		Interface:      through,
		To:             r.destination.target.Name,
		Name:           a.Label,
		Files:          int64(a.Files),
		Bytes:          int64(a.Bytes),
		BlockSize:      p.BlockSize,
		Blocks:         set.Blocks,
		RecoveryBlocks: recovery,
		Datagrams:      rounds * p.Datagrams(),
		WireBytes:      wireBytes,
		Duration:       time.Duration(min(float64(p.Duration())*float64(wireBytes)/float64(p.WireBytes()), math.MaxInt64/2)),
		SurvivesLoss:   p.Loss,
		SurvivesOutage: p.Outage,
		Rounds:         plannedRounds,
		Bundled:        a.Bundle != body.NoBundle,
		Feed:           a.Piece == body.FeedPiece,
		FindsRate:      r.destination.target.FindsRate || r.destination.target.Traits.ControlsCongestion,
	}
}
