package safefs

import (
	"errors"
	"io/fs"
	"os"
)

var (
	// ErrLocked reports a file that another holder has locked.
	ErrLocked = errors.New("another process is using it")

	errNoLocks = errors.New("the file system has no locks")
)

// A lockKind says whom a lock keeps out. NFS gives an exclusive one only to a
// descriptor that can write, and a shared one only to one that can read.
type lockKind int

const (
	exclusive lockKind = iota
	shared
)

// Lock takes an exclusive lock on a file that is open for writing. It lasts until
// f is closed or the process ends. Where the file system has no locks, it does
// nothing. Any error but [ErrLocked] leaves open whether there is another holder.
func Lock(f *os.File) error {
	err := lock(f, exclusive)
	switch {
	case err == nil || errors.Is(err, errNoLocks):
		return nil
	case errors.Is(err, ErrLocked):
		return err
	}
	return &fs.PathError{Op: "lock", Path: f.Name(), Err: err}
}
