package place

import (
	"context"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

func (p *placer) symlink(ctx context.Context, i int) error {
	e := &p.tree.Entries[i]
	t, err := p.resolve(ctx, i)
	if err != nil {
		return ofName(err)
	}
	if t.write {
		if !p.UnsafeLinks && !StaysInside(p.dir, p.dirs[e.Parent].path, e.Target) {
			why := fmt.Sprintf("its target %q may lead out of the directory", e.Target)
			p.OnWarning(fmt.Sprintf("did not make the link %q: %s", p.tree.Path(i), why))
			p.omit(i, why)
			return nil
		}
		if err := p.Keeper.replace(t, e, func() error { return p.dir.ReplaceLink(e.Target, t.path) }); err != nil {
			return ofName(err)
		}
	}
	p.settle(i, t)
	return nil
}

// hardLink links only to a file of the set that has its own name.
func (p *placer) hardLink(ctx context.Context, i int) error {
	e := &p.tree.Entries[i]
	to := p.tree.Resolve(e.Parent, e.Target)
	if to < 0 || p.tree.Entries[to].Kind != inputset.File || p.dirs[p.tree.Entries[to].Parent] == nil {
		return nameError{error: fmt.Errorf("its target %q is not a file of the set", e.Target)}
	}
	file := &p.tree.Entries[to]
	original := path.Join(p.dirs[file.Parent].path, file.Name)
	info, err := p.dir.Lstat(original)
	if err != nil || CheckName(file) != nil {
		return nameError{error: fmt.Errorf("its target %q is missing", e.Target)}
	}
	if existing, err := p.dir.Lstat(path.Join(p.dirs[e.Parent].path, e.Name)); err == nil && os.SameFile(info, existing) {
		return nil
	}
	if !p.holds(ctx, target{path: original, existing: info}, file) {
		return nameError{error: fmt.Errorf("its target %q is not whole", e.Target)}
	}
	t, err := p.resolve(ctx, i)
	if err != nil {
		return ofName(err)
	}
	if t.write {
		if err := p.Keeper.replace(t, e, func() error { return p.dir.ReplaceHardLink(original, t.path) }); err != nil {
			return ofName(err)
		}
	}
	p.settle(i, t)
	return nil
}

// StaysInside reports whether a link in dir can only lead to a place inside the
// output directory. ".." is safe only after real directories: after a link, it
// climbs from wherever that link leads.
func StaysInside(root safefs.Dir, dir, target string) bool {
	if path.IsAbs(target) || filepath.Separator != '/' && strings.ContainsAny(target, `\:`) {
		return false
	}
	onlyDirectories := true
	for name := range strings.SplitSeq(target, "/") {
		if name == ".." && (dir == "." || !onlyDirectories) {
			return false
		}
		dir = path.Join(dir, name)
		if info, err := root.Lstat(dir); err != nil || !info.IsDir() {
			onlyDirectories = false
		}
	}
	return true
}
