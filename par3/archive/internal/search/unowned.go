package search

import (
	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
)

// wantUnowned adds the blocks that have a checksum and belong to no file of the tree.
// Each one that is found spares a recovery block.
func (r *rollingSearch) wantUnowned(solved func(block int64) bool) {
	var owned bitset.BitSet
	for _, e := range r.tree.Files() {
		for x := range r.tree.Extents(e) {
			if !x.InBlocks() {
				continue
			}
			for block, end := r.tree.BlocksOf(x); block < end; block++ {
				owned.Set(uint(block))
			}
		}
	}
	size := int64(r.tree.BlockSize)
	for block := range r.tree.Blocks {
		if owned.Test(uint(block)) || solved(block) {
			continue
		}
		if check := r.searcher.checks.Of(block); check != nil {
			r.blocks.add(body.CheckCRC(r.tree.Dialect, check), inputset.Extent{Offset: block * size, Length: size})
		}
	}
}
