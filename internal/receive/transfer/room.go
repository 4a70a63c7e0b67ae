package transfer

import (
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/units"
)

// mostCopied is about how much of many files is on the disk twice while they are placed.
const mostCopied = 256 << 20

// ExplainFullDisk adds to an error about room how much the transfer needs. Any
// other error is returned as it is.
func (t *Transfer) ExplainFullDisk(site Site, err error) error {
	const worthSaying = 10 // when it is by this part more than the files
	switch {
	case safefs.IsFull(err):
		return fmt.Errorf("the disk of %q is full, and the transfer needs about %s: %w",
			site.Dir, units.Size(t.room()), limits.FirstFailure(err))
	case errors.Is(err, limits.ErrNoRoom) && uint64(t.room()) > t.claim.Bytes+t.claim.Bytes/worthSaying:
		return fmt.Errorf("%w; until its files are in place, it takes up to %s", err, units.Size(t.room()))
	}
	return err
}

// room is about how much disk a transfer takes at its peak.
func (t *Transfer) room() int64 {
	c := t.collection
	if c == nil || c.Data() == nil {
		return roomForFiles(t.claim, nil).Bytes()
	}
	held := limits.Room(c.Data().RowsHeld()) * limits.Room(c.Data().StripeSize())
	expected := limits.Room(t.Losses().Share()) * limits.Room(c.Data().Size())
	return (roomForFiles(t.claim, c.Tree()) + max(held, expected)).Bytes()
}

// roomForFiles is the room when some files have been copied out and their blocks
// are still there. The tree may be nil.
func roomForFiles(c Claim, tree *inputset.Tree) limits.Room {
	const large = staging.ReleaseStep
	var count, files, copied limits.Room
	if tree == nil {
		bytes := limits.Room(c.Bytes)
		count = limits.Room(min(c.Files, inputset.MaxEntries))
		files = bytes + count*limits.Page
		copied = min(bytes, count*large)
	} else {
		for _, e := range tree.Files() {
			count++
			files += limits.OfFile(e.Size)
			copied += limits.Room(min(e.Size, large))
		}
	}
	if count == 1 && files >= large { // its blocks become the file
		return files
	}
	return files + min(copied, mostCopied)
}
