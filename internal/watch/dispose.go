package watch

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

func (f *Folder) prepareMoves() error {
	dir, err := safefs.OpenWritable(f.MoveTo)
	if err != nil {
		return err
	}
	if err := dir.Close(); err != nil {
		return err
	}
	if f.MoveTo, err = resolve(f.MoveTo); err == nil && f.MoveTo == f.Dir {
		return errors.New("files cannot be moved into the folder that is watched")
	}
	return err
}

// dispose deletes or moves a file that was sent. One that has changed, or is
// about to, stays to be sent again.
func (f *Folder) dispose(k source.Known, writers *writers) (err error) {
	host := f.onHost(k.Path)
	switch {
	case k.Info.Mode().IsRegular() && writers.have(host) || !f.isUnchanged(k):
	case f.Delete:
		err = os.Remove(host)
	default:
		err = f.move(k)
	}
	if err != nil {
		f.OnWarning(fmt.Sprintf("%q was sent, but stays: %v", host, err))
	}
	return err
}

// move numbers the file if its name is taken.
func (f *Folder) move(k source.Known) error {
	dir, err := safefs.Open(f.MoveTo)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := dir.MkdirAll(path.Dir(k.Path), 0o777); err != nil {
		return err
	}
	name := k.Path
	for n := 1; ; n++ {
		if _, err := dir.Lstat(name); errors.Is(err, fs.ErrNotExist) {
			break
		} else if err != nil {
			return err
		}
		name = fmt.Sprint(k.Path, ".", n)
	}
	host := f.onHost(k.Path)
	if err := os.Rename(host, filepath.Join(f.MoveTo, filepath.FromSlash(name))); !errors.Is(err, syscall.EXDEV) {
		return err
	}
	if err := copyTo(dir, name, host, k.Info); err != nil || !f.isUnchanged(k) {
		return err
	}
	return os.Remove(host)
}

func copyTo(dir safefs.Dir, name, from string, info fs.FileInfo) error {
	if target, err := os.Readlink(from); err == nil {
		return dir.Symlink(target, name)
	}
	in, err := os.Open(from)
	if err != nil {
		return err
	}
	defer in.Close()
	err = dir.Replace(name, func(w io.Writer) error {
		_, err := io.Copy(w, in)
		return err
	})
	if err != nil {
		return err
	}
	return errors.Join(dir.Chmod(name, info.Mode().Perm()), dir.Chtimes(name, time.Time{}, info.ModTime()), dir.Sync([]string{path.Dir(name)}))
}
