package safefs

import (
	"errors"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"
)

// These take one system call each. If one fails, the general way meets any real fault again.

func (c *Cursor) renameExclusively(name string, to *Cursor, newName string) error {
	oldDir, oldBase, err := c.descriptor(name)
	if err != nil {
		return err
	}
	newDir, newBase, err := to.descriptor(newName)
	if err == nil {
		err = unix.Renameat2(oldDir, oldBase, newDir, newBase, unix.RENAME_NOREPLACE)
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return errors.ErrUnsupported
	}
	return err
}

func (c *Cursor) chmod(name string, permissions fs.FileMode) error {
	dir, base, err := c.descriptor(name)
	if err != nil {
		return err
	}
	return unix.Fchmodat(dir, base, uint32(permissions), unix.AT_SYMLINK_NOFOLLOW)
}

func (c *Cursor) setModTime(name string, t time.Time) error {
	dir, base, err := c.descriptor(name)
	if err != nil {
		return err
	}
	modified, err := unix.TimeToTimespec(t)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(dir, base, []unix.Timespec{{Nsec: unix.UTIME_OMIT}, modified}, unix.AT_SYMLINK_NOFOLLOW)
}

func (c *Cursor) descriptor(name string) (fd int, base string, err error) {
	dir, base, err := c.Beside(name)
	if err == nil && c.file == nil {
		c.file, err = dir.Open(".")
	}
	if err != nil {
		return 0, "", err
	}
	return int(c.file.Fd()), base, nil
}
