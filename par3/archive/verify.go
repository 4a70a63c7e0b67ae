package archive

import (
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
)

// judge lists all that a repair would have to do.
func (r *repair) judge() error {
	err := r.shortfall()
	r.Damaged = nil
	for i := range r.tree.Entries {
		if _, damaged := slices.BinarySearch(r.search.damaged, i); damaged || !r.isInPlace(i) {
			r.Damaged = append(r.Damaged, r.tree.Path(i))
		}
	}
	if err == nil && len(r.Damaged) > 0 {
		return ErrDamaged
	}
	return err
}

// isInPlace checks a directory or a link.
func (r *repair) isInPlace(entry int) bool {
	e := &r.tree.Entries[entry]
	if e.Kind == inputset.File {
		return true
	}
	name := r.tree.Path(entry)
	info, err := r.dir.Lstat(name)
	switch e.Kind {
	case inputset.Directory:
		return err == nil && info.IsDir()
	case inputset.HardLink:
		original, originalErr := r.dir.Lstat(path.Join(path.Dir(name), e.Target))
		return err == nil && originalErr == nil && os.SameFile(info, original)
	}
	if target, err := r.dir.Readlink(name); err == nil && filepath.ToSlash(target) == e.Target {
		return true
	}
	if !r.UnsafeLinks && !place.StaysInside(r.dir, path.Dir(name), e.Target) {
		r.warn(fmt.Sprintf("the link %q is missing or changed, and would not be made: its target %q may lead out of the directory", name, e.Target))
		return true
	}
	return false
}
