package transfer

import (
	"context"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/units"
)

const (
	// smallRepeat is the size up to which a catalogue's batch is collected in memory. Our sender
	// puts only half of that into a batch of several files.
	smallRepeat = 2 << 20
	// largestInMemory bounds a set where there is no directory. It has room for the longest list of an image.
	largestInMemory = 40 << 20
)

// weightOf is about the memory that a set takes: recovery blocks lie beside the gaps that they will fill.
func weightOf(set *codec.Set) int64 { return set.Size() + set.Size()/8 + 2*codec.PageSize }

// openShelfFor finds a place for a set's blocks. It leaves the shelf nil if that has to wait for memory.
func (c *Collection) openShelfFor(set *codec.Set) (err error) {
	hasNoDisk := c.site.Dir == ""
	if hasNoDisk && set.Size() > largestInMemory {
		return ClaimError{fmt.Errorf("it has %s, which is too much to hold in memory", units.Size(set.Size()))}
	}
	isSmall := c.claim.Repeat.Kind == body.Catalogue && set.Size() <= smallRepeat && !c.site.Has(set.ID)
	if weight := weightOf(set); (hasNoDisk || isSmall) && c.site.Memory.TakeAll(weight) {
		c.shelf = &shelf{memory: c.site.Memory, weight: weight}
		c.lacksMemory = false
		return nil
	}
	if hasNoDisk {
		c.lacksMemory = true
		return nil
	}
	if mayStage, err := c.mayStage(); !mayStage {
		return err
	}
	if c.shelf, err = openShelf(c.site, set.ID); err != nil {
		return err
	}
	c.wasStaged = c.shelf.area.Reopened()
	return nil
}

// ErrUnwanted reports a transfer that has none of the files that are to be delivered.
var ErrUnwanted = errors.New("none of its files is wanted")

// mayStage keeps a catalogue's large file off the disk until it is known to be wanted. What is lost
// meanwhile comes again.
func (c *Collection) mayStage() (bool, error) {
	isNamedEarly := c.claim.Repeat.Kind == body.Catalogue && c.claim.Bundle == body.NoBundle && c.description.index == nil
	if c.site.Include.IsEmpty() || !isNamedEarly {
		return true, nil
	}
	if err := c.description.readTree(); err != nil {
		return false, ContentError{err}
	}
	if c.IsUnwanted() {
		return false, ErrUnwanted
	}
	return c.Tree() != nil, nil
}

// IsUnwanted reports whether its files are known, and are all ruled out.
func (c *Collection) IsUnwanted() bool {
	tree := c.Tree()
	if c.site.Include.IsEmpty() || tree == nil || c.claim.Bundle != body.NoBundle || c.claim.IsPiece() {
		return false
	}
	for i := range tree.Entries {
		if c.site.Include.Selects(tree.Path(i), tree.Entries[i].Kind == inputset.Directory) {
			return false
		}
	}
	return true
}

// LacksMemory reports whether it cannot start to collect until others have made room.
func (c *Collection) LacksMemory() bool { return c.lacksMemory }

// IsInMemory reports whether its blocks are on no disk.
func (c *Collection) IsInMemory() bool { return c.shelf != nil && c.shelf.isInMemory() }

// Spill moves the blocks from memory to the site's directory, if there is one.
func (c *Collection) Spill(ctx context.Context) error {
	if !c.IsInMemory() || c.site.Dir == "" {
		return nil
	}
	if err := c.moveShelf(ctx); err != nil {
		return err
	}
	return c.Checkpoint()
}
