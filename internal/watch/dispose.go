package watch

import (
	"errors"
	"os"
	"path"
	"slices"
	"strconv"
	"time"

	"github.com/par3cast/par3cast/internal/longpath"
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
	f.MoveTo, err = resolve(f.MoveTo)
	if err != nil {
		return err
	}
	if f.MoveTo == f.Dir {
		return errors.New("files cannot be moved into the folder that is watched")
	}
	return nil
}

// dispose deletes or moves a file that was sent. One that has changed, or is
// about to, stays to be sent again.
func (f *Folder) dispose(k source.Known, writers *writers) error {
	host := f.onHost(k.Path)
	if f.isBeingWritten(k, writers) || !f.IsUnchanged(k) {
		return nil
	}
	if f.Delete {
		return longpath.Remove(host)
	}
	return f.move(k)
}

// undisposed are the files that were sent, and could not be deleted or moved. They
// are tried again, later each time.
type undisposed struct {
	files []source.Known
	due   time.Time
	delay time.Duration
}

func (u *undisposed) add(k source.Known) {
	if len(u.files) == 0 {
		u.delay = firstDelay
		u.due = time.Now().Add(u.delay)
	}
	u.files = append(u.files, k)
}

func (f *Folder) disposeAgain() {
	u := &f.undisposed
	if len(u.files) == 0 || time.Now().Before(u.due) {
		return
	}
	var writers writers
	u.files = slices.DeleteFunc(u.files, func(k source.Known) bool { return f.dispose(k, &writers) == nil })
	u.delay = min(2*u.delay, longestDelay)
	u.due = time.Now().Add(u.delay)
}

// move numbers the file if its name is taken.
func (f *Folder) move(k source.Known) error {
	root, err := os.OpenRoot(f.Dir)
	if err != nil {
		return err
	}
	defer root.Close()
	target, err := safefs.Open(f.MoveTo)
	if err != nil {
		return err
	}
	defer target.Close()
	if err := makeParent(target, k.Path); err != nil {
		return err
	}
	name, err := freeName(target, k.Path)
	if err != nil {
		return err
	}

	from := safefs.Dir{Root: root}.Cursor()
	defer from.Close()
	to := target.Cursor()
	defer to.Close()
	return from.MoveNewIf(k.Path, to, name, func() bool { return f.IsUnchanged(k) })
}

// makeParent makes the directories that lead to a name, durably.
func makeParent(dir safefs.Dir, name string) error {
	parent := path.Dir(name)
	if exists, err := dir.Has(parent); exists || err != nil {
		return err
	}
	if err := dir.MkdirAll(parent, 0o777); err != nil {
		return err
	}
	return dir.SyncPath(parent)
}

// freeName returns name, or if that is taken, NAME.1, NAME.2 and so on.
func freeName(dir safefs.Dir, name string) (string, error) {
	if taken, err := dir.Has(name); !taken {
		return name, err
	}
	numbered := func(n int) string { return name + "." + strconv.Itoa(n) }
	free, _, err := safefs.FindNumber(1, func(n int) (bool, error) { return dir.Has(numbered(n)) })
	return numbered(free), err
}
