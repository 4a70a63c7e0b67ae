package safefs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Chmod is that of [os.Root], which opens the file to write its attributes. Wine
// refuses that for a read-only file, so the flag is then set by the file's path.
func (d Dir) Chmod(name string, mode fs.FileMode) error {
	refusal := d.Root.Chmod(name, mode)
	if !errors.Is(refusal, fs.ErrPermission) {
		return refusal
	}
	inside, err := d.Lstat(name)
	if err != nil || !inside.Mode().IsRegular() {
		return refusal
	}
	path := filepath.Join(d.Name(), name)
	if named, err := os.Lstat(path); err != nil || !os.SameFile(inside, named) {
		return refusal
	}
	return os.Chmod(path, mode)
}

// Remove is that of [os.Root], but also takes a read-only file on a file system
// that protects those. If the file stays, so does its protection.
func (d Dir) Remove(name string) error {
	err := d.Root.Remove(name)
	if !errors.Is(err, fs.ErrPermission) {
		return err
	}
	if cleared := d.unprotect(name); !cleared {
		return err
	}
	err = d.Root.Remove(name)
	if err != nil {
		_ = d.Chmod(name, 0o444) // the removal's error is the one that counts
	}
	return err
}

// RemoveAll is that of [os.Root], but also takes read-only files.
func (d Dir) RemoveAll(name string) error {
	if err := d.Root.RemoveAll(name); err == nil {
		return nil
	}
	if info, err := d.Lstat(name); err == nil && info.IsDir() {
		_ = fs.WalkDir(d.FS(), name, func(below string, _ fs.DirEntry, _ error) error {
			d.unprotect(below)
			return nil // the removal reports what is wrong
		})
	}
	d.unprotect(name)
	return d.Root.RemoveAll(name)
}

// unprotect clears a file's read-only flag, and reports whether there was one to clear.
func (d Dir) unprotect(name string) (cleared bool) {
	info, err := d.Lstat(name)
	if err != nil || info.Mode()&fs.ModeSymlink != 0 || info.Mode()&0o200 != 0 {
		return false
	}
	return d.Chmod(name, 0o666) == nil
}
