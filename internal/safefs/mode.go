package safefs

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
)

const (
	ownerRead  fs.FileMode = 0o400
	ownerWrite fs.FileMode = 0o200
)

// OpenDespiteMode opens a file for reading. If the file is this user's own and
// its mode forbids that, it has the permission for as long as opening takes.
func (d Dir) OpenDespiteMode(name string) (*os.File, error) {
	return d.openDespiteMode(name, os.O_RDONLY, ownerRead)
}

// EditDespiteMode is like [Dir.OpenDespiteMode], but opens the file for writing too.
func (d Dir) EditDespiteMode(name string) (*os.File, error) {
	return d.openDespiteMode(name, os.O_RDWR, ownerRead|ownerWrite)
}

func (d Dir) openDespiteMode(name string, flag int, needed fs.FileMode) (*os.File, error) {
	f, refusal := d.OpenFile(name, flag, 0)
	if !errors.Is(refusal, fs.ErrPermission) {
		return f, refusal
	}
	info, err := d.Lstat(name)
	if err != nil || !info.Mode().IsRegular() || info.Mode()&needed == needed {
		return nil, refusal
	}
	if err := d.Chmod(name, info.Mode()|needed); err != nil {
		return nil, refusal
	}
	f, err = d.OpenFile(name, flag, 0)
	if err != nil {
		return nil, errors.Join(err, d.Chmod(name, info.Mode()))
	}
	if err := f.Chmod(info.Mode()); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// renameOver is Rename that also replaces a read-only file on Windows, as it does elsewhere.
func (d Dir) renameOver(name, newName string) error {
	refusal := d.Rename(name, newName)
	if runtime.GOOS != "windows" || !errors.Is(refusal, fs.ErrPermission) {
		return refusal
	}
	old, err := d.Lstat(newName)
	if err != nil || !old.Mode().IsRegular() || old.Mode()&ownerWrite != 0 {
		return refusal
	}
	if err := d.Chmod(newName, old.Mode()|ownerWrite); err != nil {
		return refusal
	}
	if err := d.Rename(name, newName); err != nil {
		return errors.Join(err, d.Chmod(newName, old.Mode()))
	}
	return nil
}
