package archive

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// solveAroundWrongPackets is for files that came out with wrong hashes, so that a Data or
// Recovery packet is wrong although it is well-formed. It looks for the lost blocks
// elsewhere, and then for packets to leave out. If nothing helps, it solves with all.
func (r *repair) solveAroundWrongPackets(ctx context.Context, mismatched []int) (*codec.Solved, error) {
	noneSolved := func(int64) bool { return false }
	if err := r.searcher.Elsewhere(ctx, r.inputs.copies, noneSolved); err != nil {
		return nil, err
	}
	t := &trials{repair: r, files: mismatched, left: trialsFor(r.tree), numbers: map[packetio.Ref]int{}}
	solved, err := t.run(ctx)
	if err != nil {
		return nil, err
	}
	if solved == nil {
		return r.solve(ctx, nil)
	}
	r.warn("some of the set's recovery data is wrong, although its packets are well-formed; the rest is enough this time")
	return solved, nil
}

// trialsFor bounds the trials, since each may read all of the set.
func trialsFor(tree *inputset.Tree) int {
	const (
		fewest, most = 32, 2048
		bytesInAll   = 8 << 30
	)
	return int(min(max(bytesInAll/max(tree.Blocks*int64(tree.BlockSize), 1), fewest), most))
}

// trials look for packets without which some files come out right.
type trials struct {
	repair *repair
	files  []int
	left   int

	numbers map[packetio.Ref]int // of the Data and Recovery packets, in the order of their first use
	missing int64                // the blocks that all packets together do not solve
	right   *codec.Solved        // nil until a trial succeeds
}

// run returns nil if no trial succeeds. It first leaves out runs of packets, and halves
// each run that the others cannot make up for. That finds any one wrong packet if there
// is a spare one. For several it then leaves out as many as it can, at random.
func (t *trials) run(ctx context.Context) (*codec.Solved, error) {
	all, err := t.repair.solve(ctx, t.number)
	if err != nil {
		return nil, err
	}
	t.missing = all.Decoder.Missing()
	if err := t.judge(ctx, all); err != nil {
		return nil, err
	}

	type run struct{ from, to int }
	spare := 0 // the longest run that the others have made up for
	for runs := []run{{to: len(t.numbers)}}; len(runs) > 0 && t.goOn(); runs = runs[1:] {
		next := runs[0]
		enough, err := t.try(ctx, func(number int) bool { return next.from <= number && number < next.to })
		if err != nil {
			return nil, err
		}
		middle := (next.from + next.to) / 2
		if enough {
			spare = max(spare, next.to-next.from)
		} else if middle > next.from {
			runs = append(runs, run{from: next.from, to: middle}, run{from: middle, to: next.to})
		}
	}

	const mostAtRandom = 256
	t.left = min(t.left, mostAtRandom)
	random := rand.New(rand.NewPCG(1, 1)) // so that Verify foretells Repair
	for count := spare; spare > 0 && t.goOn(); {
		order := random.Perm(len(t.numbers))
		enough, err := t.try(ctx, func(number int) bool { return order[number] < count })
		if err != nil {
			return nil, err
		}
		if enough {
			count++
		} else {
			count = max(count-1, 1)
		}
	}
	return t.right, nil
}

func (t *trials) goOn() bool { return t.right == nil && t.left > 0 }

// number gives a packet its number, and ignores none.
func (t *trials) number(p packetio.Packet) (ignored bool) {
	if _, known := t.numbers[p.Ref()]; !known {
		t.numbers[p.Ref()] = len(t.numbers)
	}
	return false
}

// try solves without some packets, and reports whether the others were enough.
func (t *trials) try(ctx context.Context, leftOut func(number int) bool) (enough bool, err error) {
	t.left--
	solved, err := t.repair.solve(ctx, func(p packetio.Packet) bool {
		number, known := t.numbers[p.Ref()]
		return known && leftOut(number)
	})
	if err != nil || solved.Decoder.Missing() > t.missing {
		return false, err
	}
	return true, t.judge(ctx, solved)
}

// judge takes the solved blocks if they give all the files.
func (t *trials) judge(ctx context.Context, solved *codec.Solved) error {
	tree := t.repair.tree
	checker := tree.NewChecker()
	for _, entry := range t.files {
		e := &tree.Entries[entry]
		err := checker.Verify(ctx, e, tree.Open(e, solved.Decoder.Content()))
		if errors.Is(err, inputset.ErrMismatch) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	t.right = solved
	return nil
}
