package inputset

import (
	"cmp"
	"iter"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
)

// Checks are the checksums of a set's blocks, from its External Data packets.
type Checks struct {
	size   uint64          // of one
	ranges []body.External // sorted; none lies inside another
}

// Checks returns the checksums that the catalog has.
func (c *Catalog) Checks() Checks {
	all := Checks{size: uint64(body.CheckSize(c.Dialect))}
	for _, p := range c.packets {
		if p.Type() == body.TypeExternal {
			if external, err := body.ParseExternal(p); err == nil && external.First < MaxBlocks {
				all.ranges = append(all.ranges, external)
			}
		}
	}
	slices.SortFunc(all.ranges, func(a, b body.External) int { return cmp.Compare(a.First, b.First) })
	var covered uint64
	all.ranges = slices.DeleteFunc(all.ranges, func(external body.External) bool {
		inside := all.end(external) <= covered
		covered = max(covered, all.end(external))
		return inside
	})
	return all
}

// IsEmpty reports whether no block has a checksum.
func (c Checks) IsEmpty() bool { return len(c.ranges) == 0 }

func (c Checks) end(external body.External) uint64 {
	return external.First + uint64(len(external.Checks))/c.size
}

// Of returns a block's entry, or nil.
func (c Checks) Of(block int64) []byte {
	external, ok := c.rangeOf(uint64(block))
	if !ok {
		return nil
	}
	return external.Checks[(uint64(block)-external.First)*c.size:][:c.size]
}

// Between yields each block from first up to end that has an entry. It takes no time for the others.
func (c Checks) Between(first, end int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		block := first
		for i := max(c.rangesUpTo(uint64(first))-1, 0); i < len(c.ranges) && block < end; i++ {
			block = max(block, int64(c.ranges[i].First))
			for ; block < min(int64(c.end(c.ranges[i])), end); block++ {
				if !yield(block) {
					return
				}
			}
		}
	}
}

// rangesUpTo counts the ranges that start at a block or before it.
func (c Checks) rangesUpTo(block uint64) int {
	return sort.Search(len(c.ranges), func(i int) bool { return c.ranges[i].First > block })
}

func (c Checks) rangeOf(block uint64) (_ body.External, ok bool) {
	i := c.rangesUpTo(block) - 1
	if i < 0 || block >= c.end(c.ranges[i]) {
		return body.External{}, false
	}
	return c.ranges[i], true
}

// covers reports whether each block from first up to end has an entry.
func (c Checks) covers(first, end int64) bool {
	for block := uint64(first); block < uint64(end); {
		external, ok := c.rangeOf(block)
		if !ok {
			return false
		}
		block = c.end(external)
	}
	return true
}
