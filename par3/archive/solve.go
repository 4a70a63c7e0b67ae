package archive

import (
	"context"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// recoverBlocks solves from what is in place. Only if that leaves a file incomplete
// does it search elsewhere, and solve again.
func (r *repair) recoverBlocks(ctx context.Context) (*codec.Solved, error) {
	solved, err := r.solve(ctx, nil)
	if err != nil {
		return nil, err
	}
	incomplete := func(entry int) bool { return !r.isWhole(solved, entry) }
	if !slices.ContainsFunc(r.searcher.Damaged(), incomplete) {
		return solved, nil
	}
	before := r.searcher.Found().Size()
	if err := r.searcher.Elsewhere(ctx, r.inputs.copies, solved.Decoder.Has); err != nil {
		return nil, err
	}
	if r.searcher.Found().Size() == before {
		return solved, nil
	}
	return r.solve(ctx, nil)
}

// solve does without the packets that ignore, which may be nil, picks. It takes the
// stores of the solve before it.
func (r *repair) solve(ctx context.Context, ignore func(packetio.Packet) bool) (*codec.Solved, error) {
	if err := r.stores.reset(); err != nil {
		return nil, err
	}
	blocks, err := r.stores.next()
	if err != nil {
		return nil, err
	}
	set := *r.set
	set.Ignore = ignore
	found := r.searcher.Found()
	return set.Solve(ctx, found.Over(blocks), codec.State{Blocks: found.Blocks()}, r.stores.next, budget(r.options.Memory))
}

// isWhole reports whether all of a file's bytes were found or solved.
func (r *repair) isWhole(solved *codec.Solved, entry int) bool {
	return r.searcher.Found().Completes(&r.tree.Entries[entry], solved.Decoder.Has)
}

// usedPackets reports whether any block came from a Data or Recovery packet.
func (r *repair) usedPackets(solved *codec.Solved) bool {
	found := r.searcher.Found().Blocks()
	return int64(found.Count()) < r.tree.Blocks-solved.Decoder.Missing()
}
