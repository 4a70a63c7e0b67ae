package replica

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// What its owner needs of a directory.
const (
	toLook  fs.FileMode = 0o500
	toWrite fs.FileMode = 0o700
)

// A way leads into the tree through real directories only. It lends their owner the
// permissions that their modes deny, until it is closed.
type way struct {
	dir     safefs.Dir
	at      *safefs.Cursor
	granted map[string]fs.FileMode // by the directories that it has checked
	lent    map[string]fs.FileMode // the modes to give back
	moved   map[string]bool        // the directories in which nothing that was granted holds any more
	// unstorable are the directories that could not be made.
	unstorable map[string]bool
}

func newWay(dir safefs.Dir) *way {
	return &way{
		dir:        dir,
		at:         dir.Cursor(),
		granted:    map[string]fs.FileMode{},
		lent:       map[string]fs.FileMode{},
		moved:      map[string]bool{},
		unstorable: map[string]bool{},
	}
}

// errNoWay reports a path that leads through something else than a directory.
var errNoWay = fmt.Errorf("%w in a real directory", fs.ErrNotExist)

// enter makes sure that a directory is one, and can be used.
func (w *way) enter(dir string, needed fs.FileMode) error {
	if dir == "." || w.granted[dir]&needed == needed && !w.isBelowMoved(dir) {
		return nil
	}
	if w.unstorable[dir] {
		return errUnstorable
	}
	info, err := w.lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return errNoWay
	}
	// If this fails, the directory is another user's, and may be open enough.
	if info.Mode()&needed != needed && w.dir.Chmod(dir, info.Mode()|needed) == nil {
		if _, isLent := w.lent[dir]; !isLent {
			w.lent[dir] = info.Mode()
		}
	}
	w.granted[dir] = needed
	return nil
}

func (w *way) isBelowMoved(dir string) bool {
	for ; len(w.moved) > 0 && dir != "."; dir = bundle.Parent(dir) {
		if w.moved[dir] {
			return true
		}
	}
	return false
}

// beside returns the directory that holds a path, and the path's last name.
func (w *way) beside(path string, needed fs.FileMode) (safefs.Dir, string, error) {
	if err := w.enter(bundle.Parent(path), needed); err != nil {
		return safefs.Dir{}, "", err
	}
	// On Windows, a backslash in a name would lead elsewhere.
	if err := safefs.CheckStorable(path[strings.LastIndexByte(path, '/')+1:]); err != nil {
		return safefs.Dir{}, "", fmt.Errorf("%w: %w", errUnstorable, err)
	}
	return w.at.Beside(path)
}

func (w *way) lstat(path string) (fs.FileInfo, error) {
	dir, name, err := w.beside(path, toLook)
	if err != nil {
		return nil, err
	}
	return dir.Lstat(name)
}

// open opens a regular file.
func (w *way) open(path string) (*os.File, error) {
	info, err := w.lstat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fs.ErrNotExist
	}
	return w.dir.OpenDespiteMode(path)
}

// has reports whether a path leads to a file with an entry's content.
func (w *way) has(ctx context.Context, path string, e *bundle.Entry) bool {
	if info, err := w.lstat(path); err != nil || info.Size() != e.Size {
		return false
	}
	f, err := w.open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	return bundle.Verify(ctx, f, e) == nil
}

// looksLike reports whether a file, directory or link seems to be as it was delivered.
func (w *way) looksLike(e *bundle.Entry, info fs.FileInfo) bool {
	const coarsestTime = 2 * time.Second // on FAT
	switch e.Kind {
	case inputset.Directory:
		return info.IsDir()
	case inputset.Symlink:
		target, err := w.dir.Readlink(e.Path)
		return err == nil && strings.ReplaceAll(target, string(os.PathSeparator), "/") == e.Target
	}
	isSameTime := e.ModTime.IsZero() || info.ModTime().Equal(e.ModTime)
	if info.ModTime().Nanosecond()%100 == 0 { // the file system may have rounded it
		isSameTime = isSameTime || info.ModTime().Sub(e.ModTime).Abs() <= coarsestTime && !isFiner(info.ModTime(), e.ModTime)
	}
	return info.Mode().IsRegular() && info.Size() == e.Size && isSameTime
}

// isFiner reports whether a time has a fraction of a second, and is not just another one cut short.
func isFiner(stored, wanted time.Time) bool {
	const finestCut = 10 * time.Millisecond // on exFAT
	return stored.Nanosecond() != 0 && stored.Sub(wanted).Abs() > finestCut
}

// forget is for a directory that is about to be removed or moved.
func (w *way) forget(dir string) {
	_ = w.at.Close() // nothing was written through it
	delete(w.granted, dir)
	delete(w.lent, dir)
}

// forgetAll is like forget, but also for what is in the directory.
func (w *way) forgetAll(dir string) {
	w.forget(dir)
	w.moved[dir] = true
	maps.DeleteFunc(w.lent, func(lent string, _ fs.FileMode) bool { return bundle.IsBelow(lent, dir) })
}

// close gives the directories their modes back. The way can be used again.
func (w *way) close() error {
	err := w.at.Close()
	for _, dir := range slices.Backward(slices.SortedFunc(maps.Keys(w.lent), bundle.ComparePaths)) {
		err = errors.Join(err, w.dir.Chmod(dir, w.lent[dir]))
	}
	clear(w.granted)
	clear(w.lent)
	return err
}
