// Package limits holds a set against what its user allows, and what the disk has.
package limits

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

// Limits bound one transfer or set. Zero is the default: any size that the disk
// has room for, and [inputset.MaxEntries] files.
type Limits struct{ Bytes, Files int64 }

// A SizeError reports more bytes than [Limits] allow.
type SizeError struct{ Bytes, Limit int64 }

func (e *SizeError) Error() string {
	return fmt.Sprintf("it has %s, and the limit is %s", units.Size(e.Bytes), units.Size(e.Limit))
}

// A CountError reports more entries than [Limits] allow.
type CountError struct {
	Count, Limit int64
	NotFiles     bool // it counts directories and links
}

func (e *CountError) Error() string {
	if e.NotFiles {
		return fmt.Sprintf("it has %d directories and links, and the limit is %d", e.Count, e.Limit)
	}
	return fmt.Sprintf("it has %s, and the limit is %d", units.Count(e.Count, "file"), e.Limit)
}

// Check fails for more files or bytes than are allowed.
func (l Limits) Check(files, bytes int64) error {
	if most := cmp.Or(l.Files, inputset.MaxEntries); files > most {
		return &CountError{Count: files, Limit: most}
	}
	if l.Bytes > 0 && bytes > l.Bytes {
		return &SizeError{Bytes: bytes, Limit: l.Bytes}
	}
	return nil
}

// CheckTree counts links and directories too. There may be as many of them as of
// files, and always enough for the deepest path.
func (l Limits) CheckTree(tree *inputset.Tree) error {
	files, bytes := tree.Totals()
	return l.CheckEntries(int64(len(tree.Entries)), files, bytes)
}

// CheckEntries is CheckTree for so many entries, of which so many are files.
func (l Limits) CheckEntries(entries, files, bytes int64) error {
	others := entries - files
	if l.Files > 0 && others > max(l.Files, inputset.MaxDepth) {
		return &CountError{Count: others, Limit: l.Files, NotFiles: true}
	}
	return l.Check(files, bytes)
}

// ErrNoRoom reports that a disk is too full to start. A [*RoomError] wraps it.
var ErrNoRoom = errors.New("the disk has no room for it")

// These come with a repair's lack of room, and say what takes it.
var (
	ErrRebuiltAsCopy   = errors.New("a damaged file is rebuilt as a copy")
	ErrOverwrittenKept = errors.New("what is overwritten is kept")
)

// A RoomError says how much room is lacking.
type RoomError struct {
	Dir          string
	Needed, Free int64
	Reserve      int64 // zero unless there would be room without it
}

func (e *RoomError) Error() string {
	message := fmt.Sprintf("%v: it needs %s, and %q has %s free", ErrNoRoom, units.Size(e.Needed), e.Dir, units.Size(e.Free))
	if e.Reserve > 0 {
		message += fmt.Sprintf(", of which %s is kept in reserve", units.Size(e.Reserve))
	}
	return message
}

func (e *RoomError) Unwrap() error { return ErrNoRoom }

// CheckRoom fails unless a directory's disk has so many bytes free. Without a
// limit in bytes, a reserve must remain: a twentieth of what is free, up to 1 GiB.
func (l Limits) CheckRoom(dir safefs.Dir, needed int64) error {
	free := dir.Disk().Free
	reserve := min(free/20, 1<<30)
	switch {
	case needed > free:
		return &RoomError{Dir: dir.Name(), Needed: needed, Free: free}
	case l.Bytes == 0 && needed > free-reserve:
		return &RoomError{Dir: dir.Name(), Needed: needed, Free: free, Reserve: reserve}
	}
	return nil
}
