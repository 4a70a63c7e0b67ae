package packets

import (
	"context"

	"github.com/par3cast/par3cast/internal/codec"
)

// FirstSums stand in for a supply's first pass. They are given the blocks, and so read none.
type FirstSums struct {
	supply *Supply
	sums   *codec.Sums
	taken  int64 // of the workspace
}

// SumFirst comes before any other use of the supply. It returns nil if the first rows do not
// fit the workspace, or there are none. Otherwise call Finish before SetRoot, and Close after use.
func (s *Supply) SumFirst() *FirstSums {
	workspace := s.options.Encoder.workspace
	planFor := func(rows int64) codec.SumsPlan { return s.set.PlanSums(s.matrixRows(0, rows), workspace.Left()) }
	rows := s.options.FirstRows
	if !planFor(rows).IsWhole() {
		rows -= s.options.SpareRows
	}
	plan := planFor(rows)
	if !plan.IsWhole() {
		return nil
	}
	if isTaken := workspace.TakeAll(plan.Memory()); !isTaken {
		return nil
	}
	s.options.FirstRows = rows
	return &FirstSums{supply: s, sums: plan.Start(0, s.options.Workers), taken: plan.Memory()}
}

// Add takes the next bytes of the block space.
func (f *FirstSums) Add(p []byte, offset int64) { f.sums.Add(p, offset) }

// Finish puts the rows in the spool.
func (f *FirstSums) Finish(ctx context.Context) error {
	defer f.Close()
	return f.supply.pass(ctx, f.sums, f.supply.options.FirstRows, f.taken)
}

// Close gives the workspace back. It may be called again.
func (f *FirstSums) Close() {
	f.supply.options.Encoder.workspace.GiveBack(f.taken)
	f.taken = 0
}
