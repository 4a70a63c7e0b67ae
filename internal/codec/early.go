package codec

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
)

// earlyHash is the zero value unless the blocks are hashed as they arrive.
type earlyHash struct {
	inputset.EarlyHash
	giveBack func() // its memory; may be nil
}

// HashEarly has the blocks hashed as they arrive, which spares a set of one file from being read
// again for its hash. Going on past a lost block takes some of the memory, which may be nil.
// Call TakeEarlyHash after use.
func (d *Decoder) HashEarly(memory Allowance) {
	const mostShare = 4 // the sums need the rest
	needed := fingerprint.LeavesMemory(d.Size())
	isWorthIt := memory != nil && d.Size() >= LeastSummed && inputset.HasLeaves(d.Dialect)
	if isWorthIt && needed <= memory.Left()/mostShare && memory.TakeAll(needed) {
		d.early = earlyHash{EarlyHash: inputset.NewLeaves(d.Size()), giveBack: func() { memory.GiveBack(needed) }}
		return
	}
	d.early = earlyHash{EarlyHash: inputset.NewHead(d.Dialect)}
}

// TakeEarlyHash ends the hashing, and returns what has been hashed, or nil.
func (d *Decoder) TakeEarlyHash() inputset.EarlyHash {
	early := d.early
	d.early = earlyHash{}
	if early.giveBack != nil {
		early.giveBack()
	}
	return early.EarlyHash
}

func (d *Decoder) hashBlock(b body.Data) {
	index := int64(b.Index)
	mayEndInPadding := len(b.Block) < d.BlockSize || index == d.Blocks-1
	if mayEndInPadding {
		d.forgetHashed(index, index+1)
	} else if d.early.EarlyHash != nil {
		d.early.Add(b.Block, index*int64(d.BlockSize))
	}
}

func (d *Decoder) forgetHashed(first, end int64) {
	if d.early.EarlyHash != nil {
		d.early.Forget(first*int64(d.BlockSize), end*int64(d.BlockSize))
	}
}
