package plan

import (
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
)

// Repeat plans a tiny transfer, all of which is among its vital packets. The copies are so far
// apart that an outage takes only one of each datagram. The goal must not be a redundancy.
func Repeat(t Totals, g Goal) *Plan {
	p := &Plan{Totals: t, rate: g.Rate, Loss: g.Loss, isRepeated: true, IsEager: true}
	var taken int64
	if g.Outage != 0 && !math.IsInf(g.Rate, 1) {
		p.Outage = g.Outage
		if g.Outage == AutoOutage {
			p.Outage = DefaultOutage
		}
		taken = 1
		longest := p.TimeOfBytes(min(t.VitalBytes, t.BlockSize+body.RecoveryOverhead+blockSlack))
		each := p.TimeOfBytes(t.VitalBytes + (t.VitalDatagrams-1)*t.Overhead)
		p.Pause = max(p.Outage+timingSlack+longest-each, 0).Round(time.Microsecond)
	}

	loss := max(g.Loss, DefaultLoss) // a few copies cost next to nothing
	needed := least(1, math.MaxInt32, func(copies int64) bool {
		return shortfall(copies, 1, loss) <= dataRisk/float64(t.VitalDatagrams)
	})
	p.tailVitals = needed + taken - 1
	return p
}

// blockSlack is how much larger than a Recovery packet a datagram can be.
const blockSlack = 64

// IsRepeated reports whether [Repeat] has made the plan.
func (p *Plan) IsRepeated() bool { return p.isRepeated }

// SpareBlocks counts the blocks that leave beyond the first of each: recovery blocks, and copies.
func (p *Plan) SpareBlocks() int64 { return p.RecoveryBlocks() + p.tailVitals*p.VitalBlocks }
