package place

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// Replaced is the directory in which a [Keeper] keeps things. Nothing ever cleans it up.
const Replaced = safefs.Staging + "/replaced"

// A Keeper keeps what is about to be replaced, under its own path in [Replaced]. It
// numbers a name that is taken there. Only one goroutine may use it at a time.
type Keeper struct {
	Dir safefs.Dir
	// Purge keeps only directories, since nobody has looked at what is in them.
	Purge bool
	// OnKept is told where each thing went. Both paths are in Dir.
	OnKept func(name, kept string)

	unsynced map[string]bool
}

// replace keeps what has a name, and calls put to give that name to an entry. If put
// fails, all is as it was. Without a Keeper, or with nothing there, it only calls put.
func (k *Keeper) replace(t target, e *inputset.Entry, put func() error) error {
	if k == nil || t.existing == nil {
		return put()
	}
	inOneStep := e.Kind != inputset.Directory && !t.existing.IsDir()
	if k.Purge && !t.existing.IsDir() {
		if !inOneStep {
			if err := k.Dir.Remove(t.path); err != nil {
				return err
			}
		}
		return put()
	}
	kept, err := k.freeName(t.path, t.existing.IsDir())
	if err != nil {
		return notKept(err)
	}
	undo, err := k.setAside(t.path, kept, inOneStep && t.existing.Mode().IsRegular())
	if err != nil {
		return notKept(err)
	}
	if err := put(); err != nil {
		if undoErr := undo(); undoErr != nil {
			k.OnKept(t.path, kept)
		}
		return err
	}
	k.OnKept(t.path, kept)
	return nil
}

// Keep keeps a file or link that the caller is about to rename another over.
func (k *Keeper) Keep(name string, info fs.FileInfo) error {
	if k.Purge {
		return nil
	}
	kept, err := k.freeName(name, false)
	if err != nil {
		return notKept(err)
	}
	if _, err := k.setAside(name, kept, info.Mode().IsRegular()); err != nil {
		return notKept(err)
	}
	k.OnKept(name, kept)
	return k.sync()
}

// MoveAside keeps anything, and frees its name.
func (k *Keeper) MoveAside(name string, info fs.FileInfo) error {
	kept, err := k.freeName(name, info.IsDir())
	if err == nil {
		err = k.moveNew(name, kept)
	}
	if err != nil {
		return fmt.Errorf("what has that name cannot be kept in %s: %w", Replaced, err)
	}
	k.OnKept(name, kept)
	return k.sync()
}

func notKept(err error) error {
	return nameError{error: fmt.Errorf("what has that name cannot be kept in %s: %w", Replaced, err)}
}

// setAside gives a thing the name kept. Where it may and can, it makes a second link,
// so that the first name is never empty.
func (k *Keeper) setAside(name, kept string, mayLink bool) (undo func() error, err error) {
	if mayLink {
		if err := k.Dir.Link(name, kept); err == nil {
			return func() error { return k.Dir.Remove(kept) }, nil
		}
	}
	return func() error { return k.moveNew(kept, name) }, k.moveNew(name, kept)
}

func (k *Keeper) moveNew(name, newName string) error {
	from := k.Dir.Cursor()
	defer from.Close()
	to := k.Dir.Cursor()
	defer to.Close()
	return from.MoveNew(name, to, newName)
}

// MakeDirectory makes a new, durable directory in which to keep parts of a file. Its name
// is the file's, with a suffix. It is for the caller to tell OnKept, once something is in it.
func (k *Keeper) MakeDirectory(name, suffix string) (kept string, err error) {
	kept, err = k.freeName(path.Join(path.Dir(name), WithSuffix(path.Base(name), suffix)), true)
	if err != nil {
		return "", err
	}
	if err := k.Dir.Mkdir(kept, ownerAll); err != nil {
		return "", err
	}
	k.handOver(kept, name)
	return kept, k.sync()
}

// freeName makes the directories that lead to a name's place in Replaced, and returns
// a path there that nothing has.
func (k *Keeper) freeName(name string, isDir bool) (string, error) {
	if err := k.Dir.MkdirAll(Replaced, ownerAll); err != nil {
		return "", err
	}
	if k.unsynced == nil {
		k.unsynced = map[string]bool{".": true, safefs.Staging: true, Replaced: true}
		k.handOver(safefs.Staging, ".")
		k.handOver(Replaced, ".")
	}
	names := strings.Split(name, "/")
	dir := Replaced
	for i, name := range names[:len(names)-1] {
		var err error
		if dir, err = k.enter(dir, name); err != nil {
			return "", err
		}
		k.unsynced[dir] = true
		k.handOver(dir, path.Join(names[:i+1]...))
	}
	last := &inputset.Entry{Name: names[len(names)-1]}
	if isDir {
		last.Kind = inputset.Directory
	}
	free, _, err := safefs.FindNumber(0, func(n int) (bool, error) { return k.Dir.Has(numberedIn(dir, last, n)) })
	return numberedIn(dir, last, free), err
}

// handOver gives a directory of root's the owner of a model. These directories stay, and
// one repair as root must not lock out the user, or a receiver that stages beside them.
func (k *Keeper) handOver(dir, model string) {
	info, err := k.Dir.Lstat(dir)
	if err != nil || safefs.OwnerOf(info).UID != 0 {
		return
	}
	if info, err := k.Dir.Lstat(model); err == nil {
		owner := safefs.OwnerOf(info)
		_ = k.Dir.Lchown(dir, int(owner.UID), int(owner.GID)) // not all file systems have owners
	}
}

// enter makes or finds a directory in dir. It passes over a kept file or link of that name.
func (k *Keeper) enter(dir, name string) (string, error) {
	e := &inputset.Entry{Name: name, Kind: inputset.Directory}
	for n := 0; ; n++ {
		inner := numberedIn(dir, e, n)
		info, err := k.Dir.Lstat(inner)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return inner, k.Dir.Mkdir(inner, ownerAll)
		case err != nil || info.IsDir():
			return inner, err
		}
	}
}

// numberedIn gives no number for n = 0.
func numberedIn(dir string, e *inputset.Entry, n int) string {
	if n == 0 {
		return path.Join(dir, e.Name)
	}
	return path.Join(dir, numbered(e, n))
}

// sync makes the names of what was kept durable.
func (k *Keeper) sync() error {
	if k == nil {
		return nil
	}
	dirs := slices.Collect(maps.Keys(k.unsynced))
	k.unsynced = nil
	return k.Dir.Sync(dirs)
}
