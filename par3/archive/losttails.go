package archive

import (
	"context"

	"github.com/par3cast/par3cast/internal/codec"
)

// solveAroundLostTails is for files that came out with wrong hashes while File packets are
// lost. The tail of such a file may lie in a block that looked complete without it. So this
// solves the blocks with room too, as many at a time as the recovery blocks allow. If
// nothing helps, it solves without them.
func (r *repair) solveAroundLostTails(ctx context.Context, mismatched []int) (*codec.Solved, error) {
	noneSolved := func(int64) bool { return false }
	if err := r.searcher.Elsewhere(ctx, r.inputs.copies, noneSolved); err != nil {
		return nil, err
	}
	trusting, err := r.solve(ctx, nil)
	if err != nil {
		return nil, err
	}
	missing := trusting.Decoder.Missing()

	found := r.searcher.Found()
	suspects := found.Roomy()
	t := &trials{repair: r, files: mismatched, left: trialsFor(r.tree)}
	for atOnce := len(suspects); atOnce > 0 && t.goOn(); t.left-- {
		found.Doubt(suspects[:atOnce])
		solved, err := r.solve(ctx, nil)
		if err != nil {
			return nil, err
		}
		if solved.Decoder.Missing() > missing {
			atOnce -= int(max(solved.Needed, 1))
			continue
		}
		if err := t.judge(ctx, solved); err != nil {
			return nil, err
		}
		suspects = suspects[atOnce:]
		atOnce = min(atOnce, len(suspects))
	}
	if t.right != nil {
		return t.right, nil
	}
	found.Doubt(nil)
	return r.solve(ctx, nil)
}
