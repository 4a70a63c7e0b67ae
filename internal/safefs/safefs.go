// Package safefs writes files that stay inside one directory and appear whole.
package safefs

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"regexp"
	"runtime"
	"syscall"
	"time"
)

// ErrLocked reports a file that another holder has locked.
var ErrLocked = errors.New("another process is using it")

// A Dir is a directory that no name can lead out of.
type Dir struct{ *os.Root }

// Open opens a directory, making it if it is missing.
func Open(name string) (Dir, error) {
	if err := os.MkdirAll(name, 0o777); err != nil {
		return Dir{}, err
	}
	root, err := os.OpenRoot(name)
	return Dir{root}, err
}

// OpenWritable is like Open, but fails at once if no file can be made there.
func OpenWritable(name string) (Dir, error) {
	d, err := Open(name)
	if err != nil {
		return Dir{}, err
	}
	probe := tempBeside(".")
	if err := d.Mkdir(probe, 0o700); err != nil && !IsFull(err) { // each transfer will say what it needs
		return Dir{}, errors.Join(fmt.Errorf("cannot write in %q: %w", name, errors.Unwrap(err)), d.Close())
	}
	d.removeAbandoned()
	return d, d.RemoveAll(probe)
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

var tempName = regexp.MustCompile(`^` + regexp.QuoteMeta(Staging) + `-[A-Z2-7]{12}$`)

// renamesOpenFiles says that a temporary file can keep its lock until it has its name.
const renamesOpenFiles = runtime.GOOS != "windows"

// removeAbandoned removes the temporary files that a killed process left at the top.
func (d Dir) removeAbandoned() {
	const beingNamed = 2 * time.Second // between the end of its lock and its rename
	entries, _ := fs.ReadDir(d.FS(), ".")
	for _, e := range entries {
		if !tempName.MatchString(e.Name()) || !e.IsDir() && !e.Type().IsRegular() {
			continue
		}
		// If a removal fails, the next process tries again.
		if renamesOpenFiles {
			_ = d.withFile(e.Name(), func(f *os.File) error {
				if err := Lock(f); err != nil {
					return err
				}
				return d.Remove(e.Name())
			})
		} else if info, err := e.Info(); err == nil && time.Since(info.ModTime()) > beingNamed && d.withFile(e.Name(), Lock) == nil {
			_ = d.Remove(e.Name())
		}
	}
}

// tempBeside returns an unused name in the directory of name.
func tempBeside(name string) string {
	return path.Join(path.Dir(name), Staging+"-"+rand.Text()[:12])
}

// WriteNew writes a new file, and removes it again if that fails.
func (d Dir) WriteNew(name string, write func(*os.File) error) error {
	// O_NONBLOCK means nothing to a file, and spares package os four system calls.
	f, err := d.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL|syscall.O_NONBLOCK, 0o666)
	if err != nil {
		return err
	}
	if err := errors.Join(write(f), f.Close()); err != nil {
		return errors.Join(err, d.Remove(name))
	}
	return nil
}

// Replace writes a file beside name, syncs it, and renames it to name.
func (d Dir) Replace(name string, write func(io.Writer) error) error {
	return d.replace(name, func(f *os.File, _ string) error {
		w := bufio.NewWriterSize(f, 256<<10)
		if err := write(w); err != nil {
			return err
		}
		return w.Flush()
	})
}

func (d Dir) replace(name string, write func(f *os.File, temp string) error) error {
	f, temp, err := d.createLocked(name)
	if err != nil {
		return err
	}
	if err = write(f, temp); err == nil {
		err = f.Sync()
	}
	if renamesOpenFiles {
		defer func() { _ = f.Close() }() // it is synced, or is removed
	} else {
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		return errors.Join(err, d.Remove(temp))
	}
	return d.renameOrRemove(temp, name)
}

// createLocked makes a temporary file beside name that does not look abandoned.
// Until it has its lock it does, and another process may take it away.
func (d Dir) createLocked(name string) (*os.File, string, error) {
	for {
		temp := tempBeside(name)
		f, err := d.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return nil, "", err
		}
		if !errors.Is(Lock(f), ErrLocked) {
			if _, err := d.Lstat(temp); !errors.Is(err, fs.ErrNotExist) {
				return f, temp, nil
			}
		}
		_ = f.Close() // nothing was written
	}
}

// ReplaceLink makes name a symbolic link in one step.
func (d Dir) ReplaceLink(target, name string) error {
	temp := tempBeside(name)
	if err := d.Symlink(target, temp); err != nil {
		return err
	}
	return d.renameOrRemove(temp, name)
}

// ReplaceHardLink makes name another name of a file, in one step.
func (d Dir) ReplaceHardLink(file, name string) error {
	temp := tempBeside(name)
	if err := d.Link(file, temp); err != nil {
		return err
	}
	return d.renameOrRemove(temp, name)
}

func (d Dir) renameOrRemove(temp, name string) error {
	if err := d.Rename(temp, name); err != nil {
		return errors.Join(err, d.Remove(temp))
	}
	return nil
}

// Move renames a file. If another file system is mounted on the way, it copies
// the file with its mode and time.
func (d Dir) Move(from, to string) error {
	if err := d.Rename(from, to); !errors.Is(err, syscall.EXDEV) {
		return err
	}
	src, err := d.Open(from)
	if err != nil {
		return err
	}
	defer src.Close()
	info, err := src.Stat()
	if err != nil {
		return err
	}
	err = d.replace(to, func(dst *os.File, temp string) error {
		_, err := io.Copy(dst, src)
		return errors.Join(err, dst.Chmod(info.Mode()), d.Chtimes(temp, info.ModTime(), info.ModTime()))
	})
	if err != nil {
		return err
	}
	return d.Remove(from)
}

// manyFiles is where one sync of the whole file system beats one for each file.
const manyFiles = 16

// Sync makes files or directories durable.
func (d Dir) Sync(names []string) error {
	if len(names) >= manyFiles {
		if err := d.withFile(".", syncFileSystem); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	for _, name := range names {
		if err := d.sync(name); err != nil {
			return err
		}
	}
	return nil
}

// FreeSpace returns the bytes that can still be written, or errors.ErrUnsupported.
func (d Dir) FreeSpace() (free int64, err error) {
	err = d.withFile(".", func(f *os.File) (err error) {
		free, err = freeSpace(f)
		return err
	})
	return free, err
}

func (d Dir) withFile(name string, use func(*os.File) error) error {
	f, err := d.Open(name)
	if err != nil {
		return err
	}
	defer f.Close()
	return use(f)
}
