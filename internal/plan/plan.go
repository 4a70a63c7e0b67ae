// Package plan decides what a transfer sends, and in which order.
//
// It counts in slots. Every datagram takes one, and is paced as no shorter than
// a Data datagram, so an outage covers a known number of them. The head of a
// transfer is its Data packets. The tail is its Recovery packets and, when
// hashing ends late, all of its index: the plan allows for that worst case.
//
// Two goals have plans of their own: [Repeat] is for a tiny transfer, and rounds.go for
// a loss that takes more recovery blocks than the matrix has.
package plan

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/units"
)

// The default goal, and the defaults of a Goal's fields.
const (
	DefaultLoss   = 0.05
	DefaultOutage = 200 * time.Millisecond

	// AutoOutage is DefaultOutage or 1% of the send, whichever is more.
	AutoOutage time.Duration = -1
)

// The chances of failure that a plan may take. Together they stay well under the
// one in a thousand that is promised.
const (
	dataRisk  = 2e-4
	otherRisk = 1e-5
)

const (
	vitalInterval = 256 // slots for each one of vital packets
	leastOutages  = 5   // a stretched send lasts at least this many outages

	// An automatic outage is one such part of a long send, and any outage of a send that is not paced.
	outagesInLongSend = 100
	// mostSlots keeps the count for an absurd outage from overflowing.
	mostSlots = 1 << 40

	// timingSlack is how far the pacer may bunch datagrams up.
	timingSlack = 3 * time.Millisecond
)

// Totals are the sizes of a transfer.
type Totals struct {
	Shape       codec.Shape
	BlockSize   int
	IndexBlocks int64 // 0 if the index is among the vital packets
	// TopUp says that the shape's blocks are the rows that a receiver lacks.
	TopUp bool

	VitalDatagrams, VitalBytes int // of one copy
	// VitalBlocks are those whose Data packets are among the vital ones. The shape has none then.
	VitalBlocks int64
	Overhead    int // of each datagram
}

// A Goal says how fast to send and what to survive.
type Goal struct {
	Rate    float64 // bits a second; infinite if the send is not paced
	Stretch bool    // a short send may be slowed down

	Loss   float64
	Outage time.Duration

	// Redundancy, if not nil, is given instead of Loss and Outage.
	Redundancy *float64
	// Bare leaves the blocks without protection, but not the index.
	Bare bool
	// Eager has the head of a send that is slowed down leave at once. It costs a whole tail of
	// recovery blocks, since one outage may take all the head.
	Eager bool
}

// Check fails for a goal that makes no sense at any size.
func (g Goal) Check() error {
	switch {
	case !(g.Loss >= 0 && g.Loss < 1):
		return errors.New("the loss to survive must be from 0 to under 100%")
	case g.Outage < 0 && g.Outage != AutoOutage:
		return errors.New("the outage cannot be negative")
	case g.Redundancy != nil && (!(*g.Redundancy >= 0) || math.IsInf(*g.Redundancy, 1)):
		return errors.New("the redundancy must be a share from 0 up")
	}
	return nil
}

// StretchedBelow is about the size in bytes under which a send is slowed down.
func (g Goal) StretchedBelow() float64 {
	if !g.Stretch || g.Redundancy != nil || math.IsInf(g.Rate, 1) {
		return 0
	}
	if g.Outage == AutoOutage {
		g.Outage = DefaultOutage
	}
	return (leastOutages - 1) * g.Outage.Seconds() * g.Rate / 8 * (1 - g.Loss)
}

// A Plan is what to send.
type Plan struct {
	Totals
	Rows, IndexRows int64 // for each cohort
	tailVitals      int64

	// Loss and Outage are survived: both at once, or with Redundancy each alone.
	Loss   float64
	Outage time.Duration

	isRepeated bool
	// IsEager says that the head is not slowed down, and has the index.
	IsEager bool
	// Pause follows each copy of the vital packets but the last.
	Pause time.Duration

	rate     float64
	slot     float64 // in seconds; 0 if not paced
	mostRows int64   // beyond the matrix's, it goes round again
}

// A hazard is what a transfer meets.
type hazard struct {
	loss   float64
	outage int64 // in slots
}

// Make plans a transfer, for a goal that has passed Check.
func Make(t Totals, g Goal) (*Plan, error) {
	if g.Redundancy != nil {
		return byRedundancy(t, g)
	}
	if p := inFewestRounds(t, g); p != nil {
		return p, nil
	}
	most := greatestLoss(func(loss float64) bool {
		milder := g
		milder.Loss = loss
		return inFewestRounds(t, milder) != nil
	})
	fix := "a shorter outage, or a lower rate, would work"
	if most > 0 {
		fix = fmt.Sprintf("up to %s would work", units.Share(math.Floor(most*1000)/1000))
	}
	return nil, fmt.Errorf("surviving %s loss takes more recovery blocks than the matrix has: %s", units.Share(g.Loss), fix)
}

func newPlan(t Totals, g Goal) *Plan {
	p := &Plan{Totals: t, rate: g.Rate, tailVitals: 1, mostRows: int64(t.Shape.Rows)}
	p.slot = p.seconds(t.BlockSize + body.DataOverhead)
	return p
}

// byGoal returns nil if so many rows are too few.
func byGoal(t Totals, g Goal, mostRows int64) *Plan {
	p := newPlan(t, g)
	p.Loss = g.Loss
	p.IsEager = g.Eager
	p.mostRows = mostRows
	// More packets make a longer send, in which the outage may cover more of them.
	for before := int64(-1); before != p.Datagrams(); {
		before = p.Datagrams()
		h := hazard{loss: g.Loss, outage: p.pace(g)}
		if !g.Bare {
			p.growRows(h)
			if p.Rows > p.mostRows {
				return nil
			}
		}
		p.growTail(h)
		if !p.indexFits() {
			return nil
		}
	}
	return p
}

// pace sets the length of a slot and of the outage, and returns the outage in slots.
func (p *Plan) pace(g Goal) int64 {
	switch {
	case g.Outage == 0:
		return 0
	case math.IsInf(g.Rate, 1):
		return ceilDiv(p.Datagrams(), outagesInLongSend)
	}
	p.slot = p.seconds(p.BlockSize + body.DataOverhead)
	p.Outage = g.Outage
	if g.Outage == AutoOutage {
		p.Outage = max(DefaultOutage, p.Duration()/outagesInLongSend)
	}
	if g.Stretch {
		p.slot = max(p.slot, p.leastLength(g)/float64(max(p.Datagrams()-1-p.eagerBlocks(), 1)))
	} else if g.Outage == AutoOutage { // a short send is not padded to outlast it
		p.Outage = min(p.Outage, p.Duration()/leastOutages)
	}
	slots := math.Ceil((p.Outage + timingSlack).Seconds() / p.slot)
	return int64(math.Min(slots, mostSlots)) + 1 // it may start inside a slot
}

// leastLength is in seconds.
func (p *Plan) leastLength(g Goal) float64 {
	if p.mostRows > int64(p.Shape.Rows) && g.Outage == AutoOutage {
		return leastOutagesInRounds * p.Outage.Seconds()
	}
	return leastOutages * p.Outage.Seconds()
}

// eagerBlocks counts those that take no slot.
func (p *Plan) eagerBlocks() int64 {
	if p.IsEager {
		return p.Shape.Blocks
	}
	return 0
}

func byRedundancy(t Totals, g Goal) (*Plan, error) {
	p := newPlan(t, g)
	s := t.Shape
	rows := s.RowsFor(*g.Redundancy)
	if rows > s.Rows {
		most := float64(s.MostPercent()) / 100
		return nil, fmt.Errorf("%s redundancy is more than the matrix has: up to %s would work",
			units.Share(*g.Redundancy), units.Share(most))
	}
	p.Rows = int64(rows)
	p.Loss = DefaultLoss
	if s.Blocks > 0 {
		p.Loss = greatestLoss(func(loss float64) bool { return p.dataSurvives(p.Rows, hazard{loss: loss}) })
	}

	// The index must survive what the data does.
	hazards := p.survivedHazards()
	p.Outage = max(duration(float64(hazards[0].outage-1)*p.slot)-timingSlack, 0)
	for before := int64(-1); before != p.Datagrams(); {
		before = p.Datagrams()
		for _, h := range hazards {
			p.growTail(h)
			if !p.indexFits() {
				return nil, fmt.Errorf("the index cannot be given as much protection as %s redundancy gives the data",
					units.Share(*g.Redundancy))
			}
		}
	}
	return p, nil
}

// survivedHazards samples what the data's rows survive, from an outage alone to loss alone.
func (p *Plan) survivedHazards() (hazards []hazard) {
	const steps = 4
	const edgeRows = 2 // an outage cuts into one more stripe at each end
	// An outage that covers the whole tail would make the index very dear, so the last
	// twentieth is not claimed.
	claimed := p.Rows * 19 / 20
	for i := range steps + 1 {
		loss := p.Loss * float64(i) / steps
		forLoss := least(0, p.Rows, func(rows int64) bool { return p.dataSurvives(rows, hazard{loss: loss}) })
		forOutage := max(min(p.Rows-forLoss-edgeRows, claimed), 0)
		hazards = append(hazards, hazard{loss: loss, outage: forOutage * int64(p.Shape.Cohorts)})
	}
	return hazards
}

// growRows adds rows until the data survives h, or until they are one more than it may have.
func (p *Plan) growRows(h hazard) {
	p.Rows = least(p.Rows, p.mostRows, func(rows int64) bool { return p.dataSurvives(rows, h) })
}

func (p *Plan) dataSurvives(rows int64, h hazard) bool {
	s := p.Shape
	with := *p
	with.Rows = rows
	inputs := int64(s.Inputs())
	cohorts := int64(s.Cohorts)
	// The worst outage takes Data packets, and goes on into the tail if it is longer.
	sent := inputs + rows
	switch inHead := min(h.outage, s.Blocks); {
	case inHead == 0:
	case p.IsEager:
		sent -= inputs + with.takenByOutage(rows, h.outage)
	default:
		sent -= ceilDiv(inHead, cohorts) + 1 + with.takenByOutage(rows, h.outage-inHead)
	}
	distinct, loss := inRounds(sent, inputs+int64(s.Rows), h.loss)
	return shortfall(distinct, inputs, loss) <= dataRisk/float64(cohorts)
}

// growTail adds index rows and vital packets until they survive h. Check indexFits afterwards.
func (p *Plan) growTail(h hazard) {
	index := p.indexShape()
	inputs := int64(index.Inputs())
	p.IndexRows = least(p.IndexRows, int64(index.Rows), func(rows int64) bool {
		with := *p
		with.IndexRows = rows
		sent := inputs + rows - with.takenByOutage(inputs+rows, h.outage)
		return shortfall(sent, inputs, h.loss) <= otherRisk/float64(index.Cohorts)
	})

	if h.outage == 0 { // a few copies cost next to nothing
		h.loss = max(h.loss, DefaultLoss)
	}
	regular := (p.RecoveryBlocks() + p.indexPackets()) / p.vitalInterval()
	p.tailVitals = least(max(p.tailVitals, regular), math.MaxInt32, func(copies int64) bool {
		with := *p
		with.tailVitals = copies
		return shortfall(copies-with.takenByOutage(copies, h.outage), 1, h.loss) <= otherRisk/float64(p.VitalDatagrams)
	})
}

func (p *Plan) indexFits() bool { return p.IndexRows <= int64(p.indexShape().Rows) }

// takenByOutage bounds how many of n datagrams, spread over the tail, an outage can take.
func (p *Plan) takenByOutage(n, outage int64) int64 {
	if outage == 0 {
		return 0
	}
	const rounding = 2 // three streams are merged
	return min(int64(math.Ceil(float64(n)*float64(outage)/float64(p.tail())))+rounding, n)
}

func (p *Plan) indexShape() codec.Shape { return codec.IndexShape(p.IndexBlocks) }

// DataBlocks counts the data's Data packets.
func (p *Plan) DataBlocks() int64 {
	if p.TopUp {
		return 0
	}
	return p.Shape.Blocks
}

// RecoveryBlocks counts the data's Recovery packets, beyond those that a top-up must bring.
func (p *Plan) RecoveryBlocks() int64 { return p.Rows * int64(p.Shape.Cohorts) }

func (p *Plan) indexRecovery() int64 { return p.IndexRows * int64(p.indexShape().Cohorts) }
func (p *Plan) indexPackets() int64  { return p.IndexBlocks + p.indexRecovery() }
func (p *Plan) vitalInterval() int64 { return vitalInterval * int64(p.VitalDatagrams) }
func (p *Plan) vitals() int64 {
	return max(ceilDiv(p.Shape.Blocks, p.vitalInterval()), 1) + p.tailVitals
}

func (p *Plan) tail() int64 {
	return p.RecoveryBlocks() + p.indexPackets() + p.tailVitals*int64(p.VitalDatagrams)
}

// Datagrams counts all that is planned.
func (p *Plan) Datagrams() int64 {
	return p.Shape.Blocks + p.RecoveryBlocks() + p.indexPackets() + p.vitals()*int64(p.VitalDatagrams)
}

// WireBytes is what the plan costs, with the link's overhead.
func (p *Plan) WireBytes() int64 {
	return (p.DataBlocks()+p.IndexBlocks)*int64(p.BlockSize+body.DataOverhead) +
		(p.RecoveryBlocks()+p.Shape.Blocks-p.DataBlocks()+p.indexRecovery())*int64(p.BlockSize+body.RecoveryOverhead) +
		p.vitals()*int64(p.VitalBytes) + p.Datagrams()*int64(p.Overhead)
}

// Duration is the time from the first datagram to the last; 0 if not paced.
func (p *Plan) Duration() time.Duration {
	recovery := p.RecoveryBlocks() + p.Shape.Blocks - p.DataBlocks() + p.indexRecovery()
	if p.IsRepeated() {
		return p.TimeOfBytes(int(p.WireBytes())-p.VitalBytes/p.VitalDatagrams) + time.Duration(p.tailVitals)*p.Pause
	}
	eager := time.Duration(p.eagerBlocks()) * p.TimeOfBytes(p.BlockSize+body.DataOverhead)
	return eager + p.Time(p.Datagrams()-p.eagerBlocks()-recovery-1, 0) + p.Time(recovery, p.BlockSize+body.RecoveryOverhead)
}

// Time is how long the link is given for n datagrams of one size.
func (p *Plan) Time(n int64, size int) time.Duration {
	return duration(float64(n) * max(p.slot, p.seconds(size)))
}

// TimeOfBytes is how long the link is given for so many bytes that take no slot.
func (p *Plan) TimeOfBytes(size int) time.Duration { return duration(p.seconds(size)) }

func (p *Plan) seconds(size int) float64 { return float64(size+p.Overhead) * 8 / p.rate }

func duration(seconds float64) time.Duration {
	const century = 100 * 365 * 24 * 3600
	return time.Duration(math.Round(min(seconds, century) * float64(time.Second)))
}
