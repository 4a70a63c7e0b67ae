package watch

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strconv"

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
	if k.Info.Mode().IsRegular() && writers.have(host) || !f.IsUnchanged(k) {
		return nil
	}
	var err error
	if f.Delete {
		err = os.Remove(host)
	} else {
		err = f.move(k)
	}
	if err != nil {
		f.OnWarning(fmt.Sprintf("%q was sent, but stays: %v", host, err))
	}
	return err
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
