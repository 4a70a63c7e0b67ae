package codec

import (
	"math"

	"github.com/par3cast/par3cast/internal/body"
)

// An Allowance is memory that several share.
type Allowance interface {
	Left() int64
	// TakeAll takes so many bytes, or none.
	TakeAll(bytes int64) (ok bool)
	GiveBack(bytes int64)
}

// reviewStripes is how often a summer looks at the loss. What came before it starts is read again.
const reviewStripes = 128

// A summer keeps a decoder's syndromes up to date. Nobody knows beforehand how many rows the loss
// will take, so it goes by the loss so far, and starts again if that turns out to be too few.
type summer struct {
	memory      Allowance // nil if nothing is to be summed
	plannedRows int
	nextReview  int64 // a block

	sums  *Sums
	taken int64
}

// SumAhead has the blocks summed as they arrive, which spares Solve a reading of them all. It takes
// the most rows that a cohort is to get, or zero if that is not known. Call DropSums after use.
func (d *Decoder) SumAhead(memory Allowance, plannedRows int) {
	if d.Size() >= LeastSummed && d.code != nil {
		d.summer = summer{memory: memory, plannedRows: plannedRows, nextReview: reviewStripes * int64(d.Cohorts)}
	}
}

// DropSums gives their memory back.
func (d *Decoder) DropSums() {
	if s := &d.summer; s.taken > 0 {
		s.memory.GiveBack(s.taken)
		s.taken = 0
		s.sums = nil
	}
}

// sum takes a block before it is marked.
func (d *Decoder) sum(b body.Data) {
	s := &d.summer
	index := int64(b.Index)
	offset := index * int64(d.BlockSize)
	if s.memory != nil && index >= s.nextReview {
		s.nextReview = index + reviewStripes*int64(d.Cohorts)
		d.reviewSums(index)
	}
	if s.sums != nil && d.Has(index) && (!s.sums.MayRepeat(offset) || len(b.Block) < d.BlockSize) {
		d.DropSums()
	}
	if s.sums != nil {
		s.sums.Add(b.Block, offset)
	}
}

// reviewSums starts sums at a block, unless those that there are will do.
func (d *Decoder) reviewSums(next int64) {
	const lateStart = 0.8 // of the set; from there on, too little would be spared
	s := &d.summer
	lost := next - (d.Blocks - d.missing)
	if lost <= 0 || d.HasAny(next, d.Blocks) {
		return
	}
	perCohort := float64(lost) / float64(d.Cohorts)
	if s.sums != nil && s.sums.layout.Has(min(int(perCohort), d.Rows-1)) {
		return
	}
	d.DropSums()
	plan := d.PlanSums(RowRange(0, d.likelyRows(lost, next)), s.memory.Left())
	if float64(next) > lateStart*float64(d.Blocks) || !plan.IsWhole() {
		return
	}
	if isTaken := s.memory.TakeAll(plan.Memory()); isTaken {
		s.taken = plan.Memory()
		s.sums = plan.Start(next*int64(d.BlockSize), 0)
	}
}

// likelyRows returns enough rows for the worst cohort, if the loss goes on as among the first blocks.
func (d *Decoder) likelyRows(lost, among int64) int {
	const mostLoss = 0.9
	loss := min((float64(lost)+2*math.Sqrt(float64(lost)))/float64(among), mostLoss)
	mean := loss * float64(d.Inputs()) / (1 - loss) // rows are lost too
	rows := min(int(mean+4*math.Sqrt(mean))+1, d.Rows)
	if planned := d.summer.plannedRows; planned > 0 {
		return min(rows, planned)
	}
	return rows
}
