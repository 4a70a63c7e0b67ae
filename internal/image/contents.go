package image

import (
	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/fingerprint"
)

// contents are what a target is known to have, and what it is to have.
type contents struct {
	list *List // nil until there is an image
	// shape has the size and the extents of the image, or until there is one, of the target's start.
	shape List
	known bitset.BitSet // the extents whose sums in shape are what the target has
	right int           // how many of those are as the list says
}

func newContents(targetSize int64) contents {
	shape := List{Size: min(targetSize, manyExtents*leastExtent), ExtentSize: leastExtent}
	shape.Sums = make([]fingerprint.Sum, shape.extents())
	return contents{shape: shape}
}

// setList keeps what is known of the extents that stay the same ranges.
func (c *contents) setList(list *List) {
	old := *c
	*c = contents{list: list, shape: List{Size: list.Size, ExtentSize: list.ExtentSize, Sums: make([]fingerprint.Sum, len(list.Sums))}}
	if old.shape.ExtentSize != list.ExtentSize {
		return
	}
	for extent := range min(old.extents(), c.extents()) {
		_, before := old.span(extent)
		if _, now := c.span(extent); old.isKnown(extent) && now == before {
			c.set(extent, old.shape.Sums[extent])
		}
	}
}

func (c *contents) extents() int                           { return len(c.shape.Sums) }
func (c *contents) span(extent int) (offset, length int64) { return c.shape.span(extent) }
func (c *contents) isKnown(extent int) bool                { return c.known.Test(uint(extent)) }
func (c *contents) isAllRight() bool                       { return c.list != nil && c.right == c.extents() }

func (c *contents) isRight(extent int) bool {
	return c.list != nil && c.isKnown(extent) && c.shape.Sums[extent] == c.list.Sums[extent]
}

func (c *contents) hasZeros(extent int) bool { return c.isKnown(extent) && c.shape.IsZero(extent) }

func (c *contents) set(extent int, sum fingerprint.Sum) {
	c.forget(extent)
	c.known.Set(uint(extent))
	c.shape.Sums[extent] = sum
	if c.isRight(extent) {
		c.right++
	}
}

func (c *contents) forget(extent int) {
	if c.isRight(extent) {
		c.right--
	}
	c.known.Clear(uint(extent))
}

func (c *contents) forgetFrom(first int) {
	for extent := first; extent < c.extents(); extent++ {
		c.forget(extent)
	}
}

// lacks returns ranges that go on across the extents of zeros, which a sender passes over.
func (c *contents) lacks() (ranges []Range) {
	if c.list == nil {
		return nil
	}
	isOpen := false
	for extent := range c.extents() {
		switch {
		case c.list.IsZero(extent):
		case !c.isKnown(extent) || c.isRight(extent):
			isOpen = false
		case isOpen:
			ranges[len(ranges)-1].End = extent + 1
		case len(ranges) == mostRanges:
			return ranges
		default:
			ranges = append(ranges, Range{First: extent, End: extent + 1})
			isOpen = true
		}
	}
	return ranges
}

func (c *contents) mayLack(r Range) bool {
	if c.list == nil {
		return true
	}
	for extent := r.First; extent < min(r.End, c.extents()); extent++ {
		if !c.list.IsZero(extent) && !c.isRight(extent) {
			return true
		}
	}
	return false
}
