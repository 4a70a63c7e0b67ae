//go:build unix

package safefs

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// Lock takes an exclusive lock that lasts until f is closed or the process ends.
// Where the file system has no locks, it does nothing.
func Lock(f *os.File) error {
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return nil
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
