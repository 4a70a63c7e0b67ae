package safefs

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"time"
)

// A Cursor keeps open the directory that it was in last. A [Dir] walks down from
// its top for every call, which is most of what a small file costs. Only one
// goroutine may use a Cursor at a time.
type Cursor struct {
	top, dir Dir
	path     string
	file     *os.File // the directory again, opened when needed
}

// Cursor returns a cursor in d. Close it after use.
func (d Dir) Cursor() *Cursor { return &Cursor{top: d} }

// Beside returns the directory that holds name, and the name's last element.
// The directory is valid until the next call.
func (c *Cursor) Beside(name string) (_ Dir, base string, err error) {
	parent, base := path.Split(name)
	if c.dir.Root == nil || parent != c.path {
		if err := c.Close(); err != nil {
			return Dir{}, "", err
		}
		root, err := c.top.OpenRoot(path.Clean(parent))
		if err != nil {
			return Dir{}, "", err
		}
		c.dir = Dir{Root: root}
		c.path = parent
	}
	return c.dir, base, nil
}

// Chmod is that of [os.Root].
func (c *Cursor) Chmod(name string, mode fs.FileMode) error {
	if mode == mode.Perm() {
		if err := c.chmod(name, mode); err == nil {
			return nil
		}
	}
	return c.top.Chmod(name, mode)
}

// SetModTime sets the time of a name's last change, and no other.
func (c *Cursor) SetModTime(name string, t time.Time) error {
	if err := c.setModTime(name, t); err == nil {
		return nil
	}
	return c.top.Chtimes(name, time.Time{}, t)
}

// Close lets go of the directory. The cursor can be used again.
func (c *Cursor) Close() (err error) {
	if c.file != nil {
		err = c.file.Close()
	}
	if c.dir.Root != nil {
		err = errors.Join(err, c.dir.Close())
	}
	c.dir = Dir{}
	c.file = nil
	return err
}
