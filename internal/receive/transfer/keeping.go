package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
)

// Keeping says what stays staged when a transfer ends.
type Keeping int

// The choices.
const (
	KeepNothing Keeping = iota
	// KeepBlocks lets another send add to the blocks.
	KeepBlocks
	// KeepForRestart also lets the next receiver finish the transfer with no sender.
	KeepForRestart
	// KeepForRetry is like KeepForRestart, for one whose failure has been reported.
	KeepForRetry
)

// Close lets go of the collection's files. It may be called again.
func (c *Collection) Close(keep Keeping) error {
	if c.isParked && keep == KeepForRestart {
		return nil
	}
	if c.isParked && keep == KeepNothing {
		c.isParked = false
		c.shelf, _ = openShelf(c.site, c.claim.Packet.Set()) // if that fails, it is left to the sweeper
	}
	if err := c.Unpark(context.Background()); err != nil {
		return err
	}
	if c.shelf == nil {
		return nil
	}
	if keep == KeepNothing || c.IsInMemory() {
		return c.closeShelf((*shelf).remove)
	}
	err := c.leave(keep)
	return limits.FirstFailure(errors.Join(err, c.closeShelf((*shelf).close)))
}

func (c *Collection) leave(keep Keeping) error {
	if err := c.FollowDirectory(context.Background()); err != nil {
		return err
	}
	switch {
	case keep == KeepBlocks:
		err := c.shelf.dir.Remove(c.shelf.area.File(staging.TransferFile))
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	case keep == KeepForRetry && !c.wasRefused:
		c.wasRefused = true
		c.unrecorded = true
	}
	return c.writeRecord()
}

func (c *Collection) closeShelf(how func(*shelf) error) error {
	s := c.shelf
	c.shelf = nil
	if s == nil {
		return nil
	}
	return how(s)
}

// Location returns where the blocks are staged on this machine.
func (c *Collection) Location() string {
	return filepath.Join(c.site.Dir, safefs.Staging, c.claim.Packet.Set().String())
}

// StartCheckpoint begins to record what has come, so that it survives a kill.
func (c *Collection) StartCheckpoint() error {
	if c.Data() == nil || c.IsInMemory() || !c.unsaved && !c.unrecorded {
		return nil
	}
	err := c.startCheckpoint()
	if err != nil && !c.shelf.isInPlace() { // FollowDirectory will mend that
		return nil
	}
	// A refusal now would remove it. Its delivery meets the same error, and keeps it.
	if safefs.IsFull(err) && c.HasEnoughBlocks() {
		return nil
	}
	return err
}

func (c *Collection) startCheckpoint() error {
	if err := c.writeRecord(); err != nil {
		return err
	}
	started, err := c.shelf.area.StartCheckpoint()
	c.unsaved = !started
	return err
}

// Checkpoint is like StartCheckpoint, but returns when that is done.
func (c *Collection) Checkpoint() error {
	if c.Data() == nil || c.IsInMemory() {
		return nil
	}
	if err := c.writeRecord(); err != nil {
		return err
	}
	return c.shelf.area.Checkpoint()
}

// FollowDirectory stages the blocks anew if the site's name no longer leads to
// them. They are still there to be read, since their files are open.
func (c *Collection) FollowDirectory(ctx context.Context) error {
	if c.shelf == nil || c.shelf.isInPlace() {
		return nil
	}
	return c.moveShelf(ctx)
}

// moveShelf copies the blocks to the directory that has the site's name now.
func (c *Collection) moveShelf(ctx context.Context) error {
	moved, err := openShelf(c.site, c.claim.Packet.Set())
	if err != nil {
		return err
	}
	if err := moved.copyFrom(ctx, c.shelf); err != nil {
		return errors.Join(err, moved.close())
	}
	_ = c.shelf.remove() // it is no longer ours to keep tidy
	c.shelf = moved
	c.unrecorded = true
	c.unsaved = true
	if c.Tree() != nil {
		moved.data.SetRoot(c.Catalog().Root.Ref())
	}
	if index := c.description.index; index != nil && index.Decoder() != nil {
		index.Attach(moved.index.Decoder)
	}
	return nil
}

// Park puts a collection that has to wait on the disk, where it takes no memory
// and no descriptors. One that cannot be parked stays as it is.
func (c *Collection) Park() {
	if c.Data() == nil || c.IsInMemory() || !c.shelf.isInPlace() {
		return
	}
	if err := c.Checkpoint(); err != nil {
		return
	}
	_ = c.closeShelf((*shelf).close) // Unpark finds whatever that has spoiled
	c.description = newDescription(c.claim, c.site)
	c.isParked = true
}

// IsParked reports whether the collection must be unparked before it is used.
func (c *Collection) IsParked() bool { return c.isParked }

// Unpark undoes Park, if there is anything to undo. If that fails, it stays parked.
func (c *Collection) Unpark(ctx context.Context) error {
	if !c.isParked {
		return nil
	}
	if err := c.reopen(ctx); err != nil {
		c.description = newDescription(c.claim, c.site)
		return errors.Join(err, c.closeShelf((*shelf).close))
	}
	c.isParked = false
	return nil
}

func (c *Collection) reopen(ctx context.Context) error {
	var err error
	c.shelf, err = openShelf(c.site, c.claim.Packet.Set())
	if err != nil {
		return err
	}
	r, err := readRecord(c.shelf.dir, c.claim.Packet.Set())
	if err != nil {
		return fmt.Errorf("it cannot be read back from %q, where it waited: %w", c.Location(), err)
	}
	return c.restore(ctx, r)
}

func (c *Collection) restore(ctx context.Context, r record) error {
	for _, p := range r.packets {
		c.description.add(p)
	}
	c.unrecorded = false
	if _, err := c.OpenStages(ctx); err != nil {
		return err
	}
	return c.ReadTree()
}
