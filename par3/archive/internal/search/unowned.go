package search

import (
	"cmp"
	"slices"

	"github.com/bits-and-blooms/bitset"
)

// wantUnowned adds the blocks that have a checksum and belong to no file of the tree.
// Each one that is found spares a recovery block.
func (r *rollingSearch) wantUnowned(solved func(block int64) bool) {
	var owned bitset.BitSet
	for _, e := range r.tree.Files() {
		for part := range r.searcher.recognizable(e) {
			owned.Set(uint(r.searcher.blockOf(part)))
		}
	}
	for block := range r.searcher.checks.Between(0, r.tree.Blocks) {
		if !owned.Test(uint(block)) && !solved(block) {
			r.wantBlock(block)
		}
	}
}

// Roomy lists the blocks that count as found although some of their bytes were not. Those
// are zeros, unless they held a tail of a file that the tree lacks. The likeliest to have
// held one come first: those with room before a piece, and then those with the most room.
func (f *Found) Roomy() []int64 {
	size := int64(f.tree.BlockSize)
	found := f.Blocks()
	likelihood := map[int64]int64{}
	var roomy []int64
	for i := range found.EachSet() {
		block := int64(i)
		end := (block + 1) * size
		at := block * size // the block is found up to here
		pieces := f.piecesAfter(at)
		for ; len(pieces) > 0 && pieces[0].offset <= at && at < end; pieces = pieces[1:] {
			at = pieces[0].end()
		}
		if at >= end {
			continue
		}
		roomy = append(roomy, block)
		likelihood[block] = end - at
		if len(pieces) > 0 && pieces[0].offset < end {
			likelihood[block] = size
		}
	}
	slices.SortStableFunc(roomy, func(a, b int64) int { return cmp.Compare(likelihood[b], likelihood[a]) })
	return roomy
}

// Doubt has Blocks leave out some blocks, in place of those of the last call.
func (f *Found) Doubt(blocks []int64) { f.doubted = blocks }
