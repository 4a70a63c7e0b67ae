package inputset

import (
	"cmp"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
)

// Checks are the checksums of a set's blocks, from its External Data packets.
type Checks struct {
	size uint64          // of one
	runs []body.External // sorted; none lies inside another
}

// Checks returns the checksums that the catalog has.
func (c *Catalog) Checks() Checks {
	all := Checks{size: uint64(body.CheckSize(c.Dialect))}
	for _, p := range c.packets {
		if p.Type() == body.TypeExternal {
			if run, err := body.ParseExternal(p); err == nil && run.First < MaxBlocks {
				all.runs = append(all.runs, run)
			}
		}
	}
	slices.SortFunc(all.runs, func(a, b body.External) int { return cmp.Compare(a.First, b.First) })
	var covered uint64
	all.runs = slices.DeleteFunc(all.runs, func(run body.External) bool {
		inside := all.end(run) <= covered
		covered = max(covered, all.end(run))
		return inside
	})
	return all
}

func (c Checks) end(run body.External) uint64 { return run.First + uint64(len(run.Checks))/c.size }

// Of returns a block's entry, or nil.
func (c Checks) Of(block int64) []byte {
	index := uint64(block)
	i := sort.Search(len(c.runs), func(i int) bool { return c.runs[i].First > index }) - 1
	if i < 0 || index >= c.end(c.runs[i]) {
		return nil
	}
	return c.runs[i].Checks[(index-c.runs[i].First)*c.size:][:c.size]
}
