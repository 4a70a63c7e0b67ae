// Package workdir gives a piece of work a directory of its own, which one holder
// at a time can open, and which outlives the process.
//
// Working directories are in [safefs.Staging], at the top of the directory that
// the work is for, so that a finished file gets its name by a rename.
package workdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	lockName = "lock"

	// openAttempts bounds how often Open starts again because another holder
	// removed the directory, or its parent, at that very moment.
	openAttempts = 10

	// lockPoll is how often OpenPatiently tries the lock.
	lockPoll = 10 * time.Millisecond
)

// A Dir is a working directory that is open, and so locked. Call either Close or
// Remove, once.
type Dir struct {
	top      safefs.Dir
	path     string // in top
	lock     *os.File
	reopened bool
	scratch  []*os.File
}

// Open makes or reopens the working directory called name. If another holder has
// it, the error wraps [safefs.ErrLocked].
func Open(top safefs.Dir, name string) (*Dir, error) {
	d := &Dir{top: top, path: path.Join(safefs.Staging, name)}
	var err error
	for range openAttempts {
		d.reopened = Exists(top, name)
		err = d.acquire()
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot stage in %q: %w", d.Location(), err)
	}
	return d, nil
}

// OpenPatiently is like [Open], but waits up to patience for another holder to
// let go. A process that was killed keeps its locks until its last sync ends.
func OpenPatiently(top safefs.Dir, name string, patience time.Duration) (*Dir, error) {
	deadline := time.Now().Add(patience)
	for {
		d, err := Open(top, name)
		if !errors.Is(err, safefs.ErrLocked) || !time.Now().Before(deadline) {
			return d, err
		}
		time.Sleep(lockPoll)
	}
}

// acquire fails with fs.ErrNotExist if the directory is removed meanwhile.
func (d *Dir) acquire() error {
	if err := d.top.MkdirAll(d.path, 0o700); err != nil {
		return err
	}
	lock, err := d.top.OpenFile(d.File(lockName), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err := safefs.Lock(lock); err != nil {
		return errors.Join(err, lock.Close())
	}
	d.lock = lock
	if !d.Intact() {
		return errors.Join(fs.ErrNotExist, lock.Close())
	}
	return nil
}

// Exists reports whether there is a working directory called name.
func Exists(top safefs.Dir, name string) bool {
	_, err := top.Lstat(path.Join(safefs.Staging, name))
	return err == nil
}

// List returns the names of the working directories, sorted.
func List(top safefs.Dir) []string {
	entries, _ := fs.ReadDir(top.FS(), safefs.Staging) // mostly there is none
	var names []string
	for _, e := range entries {
		if e.IsDir() {
			names = append(names, e.Name())
		}
	}
	return names
}

// Top returns the directory that d was opened in.
func (d *Dir) Top() safefs.Dir { return d.top }

// File returns the path, in [Dir.Top], of one of d's files.
func (d *Dir) File(name string) string { return path.Join(d.path, name) }

// Location returns d's path on this machine.
func (d *Dir) Location() string { return filepath.Join(d.top.Name(), d.path) }

// Reopened reports whether d was there already, left by an earlier holder.
func (d *Dir) Reopened() bool { return d.reopened }

// Intact reports whether d is still the directory at its path. It is not after
// somebody has removed or replaced it.
func (d *Dir) Intact() bool {
	held, err := d.lock.Stat()
	if err != nil {
		return false
	}
	current, err := d.top.Lstat(d.File(lockName))
	return err == nil && os.SameFile(held, current)
}

// Sync makes the names in d durable, and those that lead to it.
func (d *Dir) Sync() error { return d.top.SyncPath(d.File(lockName)) }

// Scratch returns an empty file whose content no later holder will want. It is
// closed with d.
func (d *Dir) Scratch() (*os.File, error) {
	f, err := d.top.Create(d.File("scratch-" + strconv.Itoa(len(d.scratch))))
	if err != nil {
		return nil, err
	}
	d.scratch = append(d.scratch, f)
	return f, nil
}

// Entries lists what is in d, apart from its lock.
func (d *Dir) Entries() ([]fs.DirEntry, error) {
	all, err := fs.ReadDir(d.top.FS(), d.path)
	var entries []fs.DirEntry
	for _, e := range all {
		if e.Name() != lockName {
			entries = append(entries, e)
		}
	}
	return entries, err
}

// Close leaves d for a later [Open], or removes it if it holds nothing but empty files.
func (d *Dir) Close() error {
	if d.isEmpty() {
		return d.Remove()
	}
	return errors.Join(d.closeScratch(), d.lock.Close())
}

func (d *Dir) isEmpty() bool {
	entries, err := d.Entries()
	if err != nil {
		return false
	}
	for _, e := range entries {
		if info, err := e.Info(); err != nil || info.IsDir() || info.Size() > 0 {
			return false
		}
	}
	return true
}

// Remove closes d and deletes it. If another holder's directory has taken its
// place, that one stays.
func (d *Dir) Remove() error {
	err := d.closeScratch()
	if !d.Intact() {
		return errors.Join(err, d.lock.Close())
	}
	entries, listErr := d.Entries()
	err = errors.Join(err, listErr)
	for _, e := range entries {
		err = errors.Join(err, d.top.RemoveAll(d.File(e.Name())))
	}

	// The lock goes last, and while it is held, so that no next holder's files go too.
	heldErr := d.top.Remove(d.File(lockName))
	err = errors.Join(err, d.lock.Close())
	if heldErr != nil { // some systems remove no file that is open
		err = errors.Join(err, d.top.Remove(d.File(lockName)))
	}
	_ = d.top.Remove(d.path)         // fails if a next holder has moved in
	_ = d.top.Remove(safefs.Staging) // fails while other work is there
	return err
}

func (d *Dir) closeScratch() error {
	var err error
	for _, f := range d.scratch {
		err = errors.Join(err, f.Close())
	}
	d.scratch = nil
	return err
}

// HasHoles reports whether d's file system can free a range in the middle of a file.
func (d *Dir) HasHoles() bool { return safefs.Discard(d.lock, 0, safefs.Page) == nil }
