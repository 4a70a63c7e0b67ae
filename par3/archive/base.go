package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// base returns the directory of the set's files.
func (r *repair) base() string {
	home := filepath.Dir(r.inputs.name)
	if r.inputs.inside {
		return home
	}
	return cmp.Or(r.options.Base, home)
}

// openBase opens the directory of the set's files, and makes the tree's names fit it.
func (r *repair) openBase() (err error) {
	r.dir, err = r.openOrMakeBase()
	if err != nil {
		return err
	}
	if r.inputs.inside { // the set's one file is the named one, whatever that is called now
		r.tree.Entries[0].Name = filepath.Base(r.inputs.name)
	}
	if r.tree.Absolute {
		rebase(r.tree, r.dir)
	}
	return nil
}

// openOrMakeBase makes a missing base unless dry, since a set may have all of its files in itself.
func (r *repair) openOrMakeBase() (safefs.Dir, error) {
	if !r.mode.dry {
		r.made = append(r.made, safefs.Missing(r.base())...)
		return safefs.Open(r.base())
	}
	root, err := os.OpenRoot(r.base())
	if errors.Is(err, fs.ErrNotExist) {
		return safefs.Dir{}, fmt.Errorf("cannot open the base directory %q: %w", r.base(), errors.Unwrap(err))
	}
	return safefs.Dir{Root: root}, err
}

// checkNewBase fails if the base did not exist, and would get nothing but what the index
// itself holds. Then its name is probably mistyped.
func (r *repair) checkNewBase() error {
	if len(r.made) == 0 {
		return nil
	}
	shortfall := r.shortfall()
	if shortfall == nil && r.unchecked != nil {
		shortfall = ErrIncomplete
	}
	if shortfall != nil && len(r.partials) == 0 && !r.hasRebuiltFromBlocks() {
		return fmt.Errorf("the base directory %q does not exist, and without its files %w", r.base(), shortfall)
	}
	r.warn(fmt.Sprintf("the base directory %q did not exist, and was made", r.base()))
	return nil
}

func (r *repair) hasRebuiltFromBlocks() bool {
	for entry := range r.rebuilt {
		for x := range r.tree.Extents(&r.tree.Entries[entry]) {
			if x.InBlocks() {
				return true
			}
		}
	}
	return false
}

// unmakeBase removes the directories that were made for the base, if they are empty.
func (r *repair) unmakeBase() {
	for _, dir := range r.made {
		_ = os.Remove(dir)
	}
}

// rebase drops the directories that lead to an absolute set's files, down to the
// first that the base has, or all of them. With "/" for a base it drops none.
func rebase(tree *inputset.Tree, base safefs.Dir) {
	atTop := func(e inputset.Entry) bool { return e.Parent == inputset.Top }
	for len(tree.Entries) > 1 {
		first := tree.Entries[0]
		rest := tree.Entries[1:]
		if first.Kind != inputset.Directory || slices.ContainsFunc(rest, atTop) {
			return
		}
		if _, err := base.Lstat(first.Name); err == nil {
			return
		}
		for i := range rest {
			rest[i].Parent--
		}
		tree.Entries = rest
	}
}
