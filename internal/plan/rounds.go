package plan

import (
	"math"

	"github.com/par3cast/par3cast/internal/codec"
)

const (
	// mostRounds through the blocks and the matrix survive about 99% loss.
	mostRounds = 128
	// Rounds repeat blocks, so each that an outage takes is dear to make up for. With an
	// automatic outage, such a send lasts at least this many.
	leastOutagesInRounds = 64
)

// inFewestRounds goes round again only if the matrix has too few rows. It returns nil if even that does not do.
func inFewestRounds(t Totals, g Goal) *Plan {
	rows := int64(t.Shape.Rows)
	if p := byGoal(t, g, rows); p != nil || t.TopUp || t.Shape.Code == codec.Sparse {
		return p
	}
	return byGoal(t, g, mostRounds*(int64(t.Shape.Inputs())+rows))
}

// inRounds returns how many distinct blocks are among so many that go round a cycle, and the mean
// chance that no copy of one arrives. To give them all that chance errs on the safe side.
func inRounds(sent, cycle int64, loss float64) (distinct int64, meanLoss float64) {
	if sent <= cycle {
		return sent, loss
	}
	rounds := sent / cycle
	sentOnceMore := float64(sent%cycle) / float64(cycle)
	return cycle, math.Pow(loss, float64(rounds)) * (1 - sentOnceMore*(1-loss))
}

// Rounds counts how often the plan begins to go through the blocks and the matrix.
func (p *Plan) Rounds() int64 {
	inputs := int64(p.Shape.Inputs())
	if p.Rows <= int64(p.Shape.Rows) {
		return 1
	}
	return ceilDiv(inputs+p.Rows, inputs+int64(p.Shape.Rows))
}
