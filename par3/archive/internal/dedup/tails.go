package dedup

import (
	"slices"

	"github.com/par3cast/par3cast/internal/body"
)

// tailRoom is where the latest blocks of tails have room.
type tailRoom struct {
	blockSize uint64
	open      []body.Tail
}

// take finds room in the first recent block that has enough, or in a new one.
func (r *tailRoom) take(size uint64, newBlock func() int64) body.Tail {
	const recent = 32 // bounds the search for each tail
	i := slices.IndexFunc(r.open, func(t body.Tail) bool { return t.Offset+size <= r.blockSize })
	if i < 0 {
		r.open = r.open[max(len(r.open)-recent, 0):]
		r.open = append(r.open, body.Tail{Block: uint64(newBlock())})
		i = len(r.open) - 1
	}
	tail := r.open[i]
	r.open[i].Offset += size
	return tail
}
