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

// judge lists, in the report, all that a repair would have to do.
func (r *repair) judge() error {
	shortfall := r.shortfall()
	r.report.Damaged = nil
	for i := range r.tree.Entries {
		if r.isSuperseded(i) || r.isIntact(i) {
			continue
		}
		name := r.tree.Path(i)
		if e := &r.tree.Entries[i]; e.Kind == inputset.Symlink && !r.mayLink(name, e.Target) {
			r.warn(fmt.Sprintf(
				"the link %q is missing or changed, and would not be made: its target %q may lead out of the directory",
				name, e.Target))
			continue
		}
		r.report.Damaged = append(r.report.Damaged, name)
	}
	if shortfall != nil {
		return shortfall
	}
	if len(r.report.Damaged) > 0 {
		return ErrDamaged
	}
	return nil
}

func (r *repair) mayLink(name, target string) bool {
	return r.options.UnsafeLinks || place.StaysInside(r.dir, path.Dir(name), target)
}

// isIntact reports whether an entry is on disk as the set has it.
func (r *repair) isIntact(entry int) bool {
	e := &r.tree.Entries[entry]
	if e.Kind == inputset.File {
		_, damaged := slices.BinarySearch(r.searcher.Damaged(), entry)
		return !damaged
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
	target, err := r.dir.Readlink(name)
	return err == nil && filepath.ToSlash(target) == e.Target
}
