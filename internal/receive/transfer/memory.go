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
	// bookkeeping is about the memory of a collection without its blocks.
	bookkeeping = 8 << 10
)

// weightOf is about the memory that a set takes: recovery blocks lie beside the gaps that they will fill.
func weightOf(set *codec.Set) int64 {
	return set.Size() + set.Size()/8 + 2*min(set.Size(), codec.PageSize) + bookkeeping
}

// openShelfFor finds a place for a set's blocks. It leaves the shelf nil if that has to wait for memory.
func (c *Collection) openShelfFor(set *codec.Set) (err error) {
	isSmall := c.claim.Repeat.Kind == body.Catalogue && set.Size() <= smallRepeat && !c.site.Has(set.ID)
	hasNoDisk := c.site.Dir == "" || c.claim.IsFeed()
	weight := weightOf(set)
	fits := set.Size() <= largestInMemory
	if c.mayOverflow() {
		fits = weight <= c.site.Memory.Whole()
	}
	c.lacksMemory = false
	if (hasNoDisk || isSmall) && fits && c.site.Memory.TakeAll(weight) {
		c.shelf = &shelf{memory: c.site.Memory, weight: weight}
		return nil
	}
	if hasNoDisk {
		err := c.overflow(set)
		c.lacksMemory = err != nil && fits
		if c.lacksMemory {
			return nil
		}
		if err != nil {
			return err
		}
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

func (c *Collection) mayOverflow() bool { return c.site.Overflow != nil && !c.claim.IsFeed() }

// overflow gives a collection a directory, for a set that does not fit the memory.
func (c *Collection) overflow(set *codec.Set) (err error) {
	tooMuch := fmt.Errorf("it has %s, which is too much to hold in memory", units.Size(set.Size()))
	if !c.mayOverflow() {
		return ClaimError{tooMuch}
	}
	if c.site.Dir, err = c.site.Overflow(); err != nil {
		return fmt.Errorf("%w: %w", tooMuch, err)
	}
	return nil
}

// makeRoomForIndex moves a collection to the disk, if its index does not fit the memory too.
func (c *Collection) makeRoomForIndex(ctx context.Context, index *codec.Set) error {
	if !c.IsInMemory() || index.Size() <= smallRepeat {
		return nil
	}
	if weight := weightOf(index); c.mayOverflow() && c.site.Memory.TakeAll(weight) {
		c.shelf.weight += weight
		return nil
	}
	if err := c.overflow(index); err != nil {
		return ContentError{fmt.Errorf("its index: %w", err)}
	}
	return c.Spill(ctx)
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
	if !c.IsInMemory() || c.site.Dir == "" || c.claim.IsFeed() {
		return nil
	}
	if err := c.moveShelf(ctx); err != nil {
		return err
	}
	return c.Checkpoint()
}
