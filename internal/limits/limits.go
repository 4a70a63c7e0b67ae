// Package limits holds a set against what its user allows, and what the disk has.
package limits

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

// Limits bound one transfer or set. Zero is the default: any size that the disk
// has room for, and [inputset.MaxEntries] files.
type Limits struct{ Bytes, Files int64 }

// Check fails for more files or bytes than are allowed.
func (l Limits) Check(files, bytes int64) error {
	if most := cmp.Or(l.Files, inputset.MaxEntries); files > most {
		return fmt.Errorf("it has %s, and the limit is %d (--max-files)", units.Count(files, "file"), most)
	} else if l.Bytes > 0 && bytes > l.Bytes {
		return fmt.Errorf("it has %s, and the limit is %s (--max-size)", units.Size(bytes), units.Size(l.Bytes))
	}
	return nil
}

// CheckTree counts links and directories too, beyond as many as there may be files.
func (l Limits) CheckTree(tree *inputset.Tree) error {
	files, bytes := tree.Totals()
	if others := int64(len(tree.Entries)) - files; others > max(cmp.Or(l.Files, math.MaxInt64), inputset.MaxDepth) {
		return fmt.Errorf("it has %d directories and links, and the limit is %d (--max-files)", others, l.Files)
	}
	return l.Check(files, bytes)
}

// ErrNoRoom reports that a disk is too full to start.
var ErrNoRoom = errors.New("the disk has no room for it")

// CheckRoom fails unless a directory's disk has so many bytes free. Without a
// limit in bytes, a reserve must remain: a twentieth of what is free, up to 1 GiB.
func (l Limits) CheckRoom(dir safefs.Dir, needed int64) error {
	free, err := dir.FreeSpace()
	if err != nil { // a write that fails will tell
		return nil //nolint:nilerr // as above
	}
	var reserve int64
	if l.Bytes == 0 {
		reserve = min(free/20, 1<<30)
	}
	switch {
	case needed > free:
		return fmt.Errorf("%w: it needs %s, and %q has %s free, which bounds --max-size", ErrNoRoom, units.Size(needed), dir.Name(), units.Size(free))
	case needed > free-reserve:
		return fmt.Errorf("%w: it needs %s, and %q has %s free, of which %s is kept in reserve unless --max-size is given",
			ErrNoRoom, units.Size(needed), dir.Name(), units.Size(free), units.Size(reserve))
	}
	return nil
}
