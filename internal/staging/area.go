// Package staging keeps a transfer's blocks on disk, so that they survive a
// restart, and turns them into verified files.
//
// Each set has a locked directory in [safefs.Staging]. For each decoder it holds
// NAME.blocks and NAME.rows, sparse files with every block at its own offset,
// and NAME.state, which says which of those blocks are there. Where files cannot
// have holes, each of the first two is a row of segments.
//
// No block is freed before its copy, and the names that lead to that, are synced.
// Wherever a kill falls, each verified file is either staged or in place.
package staging

import (
	"errors"
	"io/fs"
	"path"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// TransferFile is the name of a file in which an area's holder may keep the
// packets that describe the transfer. It keeps the area, for small files lie in it whole.
const TransferFile = "transfer"

// An Area is the working directory of one set. Call either Close or Remove, once.
type Area struct {
	dir    safefs.Dir
	work   *workdir.Dir
	stages map[string]*Stage

	hasHoles   bool
	hasOneFile bool

	writing chan error // the result of the checkpoint under way, if there is one
}

// Open makes or reopens the area called name. If another holder has it, the
// error wraps [safefs.ErrLocked].
func Open(dir safefs.Dir, name string) (*Area, error) { return OpenPatiently(dir, name, 0) }

// OpenPatiently is like [Open], but waits up to patience for another holder to let go.
func OpenPatiently(dir safefs.Dir, name string, patience time.Duration) (*Area, error) {
	work, err := workdir.OpenPatiently(dir, name, patience)
	if err != nil {
		return nil, err
	}
	return &Area{dir: dir, work: work, stages: map[string]*Stage{}, hasHoles: work.HasHoles()}, nil
}

// ExpectOneFile has new blocks staged in one file on any file system, so that it
// can become the set's one file with no copy.
func (a *Area) ExpectOneFile() { a.hasOneFile = true }

// Exists reports whether there is an area called name.
func Exists(dir safefs.Dir, name string) bool { return workdir.Exists(dir, name) }

// Location returns the area's path on this machine.
func (a *Area) Location() string { return a.work.Location() }

// File returns the path in the directory of one of the area's files.
func (a *Area) File(name string) string { return a.work.File(name) }

// Work returns the area as a working directory. Directories that are made in it go when it closes.
func (a *Area) Work() *workdir.Dir { return a.work }

// Reopened reports whether an earlier holder left the area.
func (a *Area) Reopened() bool { return a.work.Reopened() }

// Intact reports whether the area is still at its path, neither removed nor replaced.
func (a *Area) Intact() bool { return a.work.Intact() }

// Close leaves the area for a later [Open], or removes it if it holds no block.
func (a *Area) Close() error {
	if !a.Intact() || a.isEmpty() {
		return a.Remove()
	}
	removal := a.removeCopies() // first, since a full disk may need their room
	err := a.Checkpoint()
	return errors.Join(removal, err, a.closeStages(), a.work.Close())
}

// removeCopies removes the temporary files that a delivery has not come to name.
func (a *Area) removeCopies() error {
	entries, err := a.work.Entries()
	for _, e := range entries {
		if e.IsDir() {
			err = errors.Join(err, a.dir.RemoveAll(a.File(e.Name())))
		}
	}
	return err
}

func (a *Area) isEmpty() bool {
	for _, s := range a.stages {
		if _, err := s.Flush(); err != nil {
			return false
		}
	}
	entries, err := a.work.Entries()
	if err != nil {
		return false
	}
	for _, e := range entries {
		if !mayHoldBlocks(e) {
			continue
		}
		if info, err := e.Info(); err != nil || info.Size() > 0 {
			return false
		}
	}
	return true
}

// mayHoldBlocks is false for what only says which blocks are there, and for the directories
// of temporary files, which only copy them.
func mayHoldBlocks(e fs.DirEntry) bool {
	suffix := path.Ext(e.Name())
	return !e.IsDir() && suffix != ".state" && suffix != ".next"
}

// Remove closes the area and deletes it.
func (a *Area) Remove() error {
	_ = a.awaitCheckpoint() // what it recorded is about to go
	var err error
	if a.Intact() {
		err = a.removeDescriptions()
	}
	return errors.Join(err, a.closeStages(), a.work.Remove())
}

// removeDescriptions goes before the blocks, so that a kill leaves no area that
// looks like a transfer which has lost them.
func (a *Area) removeDescriptions() error {
	names := []string{a.File(TransferFile)}
	for _, s := range a.stages {
		names = append(names, s.file("state"))
	}
	var all error
	for _, name := range names {
		if err := a.dir.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			all = errors.Join(all, err)
		}
	}
	return all
}

func (a *Area) closeStages() error {
	err := a.awaitCheckpoint()
	for _, s := range a.stages {
		err = errors.Join(err, s.close())
	}
	return err
}
