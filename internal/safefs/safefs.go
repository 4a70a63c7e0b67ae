// Package safefs writes files that stay inside one directory, appear whole, and
// survive a power cut.
//
// Start with [Open]. [Dir.Replace] and [Dir.Publish] write a file in one step,
// [Cursor.MoveNew] and [Dir.Move] move one, [Dir.Sync] makes names durable, and
// [FindNumber] numbers a name that is taken.
package safefs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// A Dir is a directory that no name can lead out of. It extends [os.Root].
type Dir struct{ *os.Root }

// Open opens a directory, making it durably if it is missing.
func Open(name string) (Dir, error) {
	if err := makeDurably(name); err != nil {
		return Dir{}, err
	}
	root, err := os.OpenRoot(name)
	return Dir{Root: root}, err
}

// Missing lists the directories that [Open] would make, the innermost first.
func Missing(name string) (dirs []string) {
	for dir := filepath.Clean(name); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		dirs = append(dirs, dir)
	}
	return dirs
}

// makeDurably is os.MkdirAll that also syncs the name of each new directory.
func makeDurably(name string) error {
	missing := Missing(name)
	if err := os.MkdirAll(name, 0o777); err != nil {
		return err
	}
	for _, dir := range missing {
		// A drop box can be written to and not read, and so not synced.
		if err := syncOutside(filepath.Dir(dir)); err != nil && !errors.Is(err, fs.ErrPermission) {
			return err
		}
	}
	return nil
}

func syncOutside(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return Dir{Root: root}.sync(".")
}

// OpenWritable is like [Open], but fails at once if no file can be made there.
// It removes the temporary files that a killed process left.
func OpenWritable(name string) (Dir, error) {
	d, err := Open(name)
	if err != nil {
		return Dir{}, err
	}
	probe := tempBeside(".")
	if err := d.Mkdir(probe, 0o700); err != nil && !IsFull(err) { // each transfer will say what it needs
		return Dir{}, errors.Join(fmt.Errorf("cannot write in %q: %w", name, errors.Unwrap(err)), d.Close())
	}
	if err := d.RemoveAll(probe); err != nil {
		return Dir{}, errors.Join(err, d.Close())
	}
	d.removeAbandoned()
	return d, nil
}

// IsCurrent reports whether the name by which d was opened still leads to it. It
// does not after d was removed, moved or mounted over.
func (d Dir) IsCurrent() bool {
	opened, err := d.Stat(".")
	if err != nil {
		return false
	}
	named, err := os.Stat(d.Name())
	return err == nil && os.SameFile(opened, named)
}

// Has reports whether anything has a name, even a link that leads nowhere.
func (d Dir) Has(name string) (bool, error) {
	_, err := d.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}

func (d Dir) withFile(name string, use func(*os.File) error) error {
	f, err := d.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f)
}
