//go:build unix

package safefs

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

func lock(f *os.File, kind lockKind) error {
	how := unix.LOCK_EX
	if kind == shared {
		how = unix.LOCK_SH
	}
	for {
		if err := unix.Flock(int(f.Fd()), how|unix.LOCK_NB); !errors.Is(err, unix.EINTR) {
			return sortLockError(err)
		}
	}
}

func sortLockError(err error) error {
	switch {
	case errors.Is(err, unix.EWOULDBLOCK), errors.Is(err, unix.EACCES): // the second is SMB's
		return ErrLocked
	case errors.Is(err, errors.ErrUnsupported), errors.Is(err, unix.ENOLCK), errors.Is(err, unix.EINVAL):
		return errNoLocks
	}
	return err
}

func (d Dir) sync(name string) error {
	err := d.withFile(name, (*os.File).Sync)
	if errors.Is(err, unix.EINVAL) { // some file systems cannot sync a directory
		return nil
	}
	return err
}

// IsFull reports whether an error says that a disk or a quota is full.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

func isCrossDevice(err error) bool { return errors.Is(err, unix.EXDEV) }

// DescriptorLimit returns how many files the process may have open.
func DescriptorLimit() int {
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
