package safefs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Move renames a file or link, replacing what has the new name. If another file
// system is mounted on the way, it copies the file, and removes the original
// once the copy and its name are durable.
func (d Dir) Move(name, newName string) error {
	if err := d.renameOver(name, newName); !isCrossDevice(err) {
		return err
	}
	if err := d.copyFrom(d, name, newName, d.renameOver); err != nil {
		return err
	}
	return d.Remove(name)
}

// MoveNew is like [Dir.Move], but replaces nothing: if the new name is taken, the
// error wraps fs.ErrExist. The cursor to is for the new name, and may be in another Dir.
func (c *Cursor) MoveNew(name string, to *Cursor, newName string) error {
	return c.MoveNewIf(name, to, newName, func() bool { return true })
}

// MoveNewIf is [Cursor.MoveNew] for a file that others may write to. If it had to
// be copied, the original stays unless it is unchanged afterwards.
func (c *Cursor) MoveNewIf(name string, to *Cursor, newName string, unchanged func() bool) error {
	err := c.renameNew(name, to, newName)
	// Between two Dirs, some systems rename only by whole paths, which PATH_MAX bounds.
	isTooDeep := c.top != to.top && errors.Is(err, syscall.ENAMETOOLONG)
	if !isCrossDevice(err) && !isTooDeep {
		return err
	}
	if err := to.top.copyFrom(c.top, name, newName, to.top.renameNew); err != nil {
		return err
	}
	if !unchanged() {
		return nil
	}
	return c.top.Remove(name)
}

func (d Dir) renameNew(name, newName string) error {
	from := d.Cursor()
	defer from.Close()
	to := d.Cursor()
	defer to.Close()
	return from.renameNew(name, to, newName)
}

// renameNew takes one step where the system has one. Elsewhere it looks first.
func (c *Cursor) renameNew(name string, to *Cursor, newName string) error {
	if err := c.renameExclusively(name, to, newName); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	taken, err := to.top.Has(newName)
	switch {
	case err != nil:
		return err
	case taken:
		return fs.ErrExist
	case c.top == to.top:
		return c.top.Rename(name, newName)
	}
	return os.Rename(filepath.Join(c.top.Name(), name), filepath.Join(to.top.Name(), newName))
}

// copyFrom gives d a durable copy of a file or link.
func (d Dir) copyFrom(from Dir, name, newName string, rename renamer) error {
	if target, err := from.Readlink(name); err == nil {
		if err := d.writeLink(target, newName, rename); err != nil {
			return err
		}
		return d.SyncPath(newName)
	}
	original, err := from.OpenDespiteMode(name)
	if err != nil {
		return err
	}
	defer original.Close()
	fill := func(f *os.File, temp string) error { return d.fillFrom(original, f, temp) }
	if err := d.writeWhole(newName, fill, rename); err != nil {
		return err
	}
	return d.SyncPath(newName)
}

// fillFrom copies a file's content, and those attributes that this user may set
// and the file system can keep.
func (d Dir) fillFrom(original, f *os.File, temp string) error {
	info, err := original.Stat()
	if err != nil {
		return err
	}
	_ = f.Chmod(0o600) // nobody else reads it meanwhile
	if _, err := io.Copy(f, original); err != nil {
		return err
	}
	mode := info.Mode()
	owner := OwnerOf(info)
	if err := f.Chown(int(owner.UID), int(owner.GID)); err != nil {
		mode &^= fs.ModeSetuid | fs.ModeSetgid // those are safe only with their owner
	}
	if xattrs, err := ReadXattrs(original); err == nil {
		_ = writeXattrs(f, xattrs)
	}
	_ = f.Chmod(mode)
	_ = d.Chtimes(temp, time.Time{}, info.ModTime())
	return nil
}
