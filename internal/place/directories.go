package place

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// ownerAll are the permissions that it takes to fill a directory.
const ownerAll fs.FileMode = 0o700

// A directory is one of the tree's that can be written to.
type directory struct {
	path    string
	fresh   bool         // this run made it
	changed bool         // it is to get the tree's attributes at the end
	restore *fs.FileMode // the mode it had before we opened it up
}

func (p *placer) directory(ctx context.Context, i int) error {
	t, err := p.resolve(ctx, i)
	if err != nil {
		return ofName(err)
	}
	if t.write {
		mode := fs.ModePerm
		if wanted := p.tree.Entries[i].Mode; wanted != body.NoMode { // never more open than it will be
			mode = fs.FileMode(wanted)&fs.ModePerm | ownerAll
		}
		if err := p.Keeper.replace(t, &p.tree.Entries[i], func() error { return p.dir.Mkdir(t.path, mode) }); err != nil {
			return ofName(err)
		}
	}
	p.settle(i, t)
	if t.skipped {
		return nil
	}

	d := &directory{path: t.path, fresh: t.write, changed: t.write || p.Resumed}
	if !d.fresh {
		d.restore = p.openUp(t)
	}
	if !d.fresh && p.Resumed && isLeftOpen(t.existing.Mode(), p.tree.Entries[i].Attributes) {
		d.restore = new(t.existing.Mode()&^ownerAll | p.tree.Entries[i].FileMode()&ownerAll)
	}
	p.dirs[i] = d
	return nil
}

// openUp gives the owner all permissions on a directory. It returns the mode to restore, if any.
func (p *placer) openUp(t target) *fs.FileMode {
	mode := t.existing.Mode()
	if mode&ownerAll == ownerAll {
		return nil
	}
	if err := p.dir.Chmod(t.path, mode|ownerAll); err != nil {
		return nil // it is another user's, and may be open enough
	}
	return &mode
}

// isLeftOpen reports whether a directory has the mode in which a run that was
// killed would leave one that is to be closed to its owner.
func isLeftOpen(mode fs.FileMode, wanted body.Attributes) bool {
	if wanted.Mode == body.NoMode || wanted.FileMode()&ownerAll == ownerAll {
		return false
	}
	return mode&ownerAll == ownerAll && mode.Perm()&^ownerAll&^wanted.FileMode() == 0
}

// finishDirectories sets the modes and times of the directories that changed,
// deepest first. One that was there before keeps its mode unless the policy is
// to replace.
func (p *placer) finishDirectories() error {
	at := p.dir.Cursor()
	defer at.Close()
	var err error
	for _, i := range slices.Backward(slices.Sorted(maps.Keys(p.dirs))) {
		if i == inputset.Top {
			continue
		}
		d := p.dirs[i]
		if d.restore != nil {
			err = errors.Join(err, p.dir.Chmod(d.path, *d.restore))
		}
		attributes := p.tree.Entries[i].Attributes
		if !d.fresh && p.Existing != Replace {
			attributes.Mode = body.NoMode
		}
		if d.changed {
			p.warnOfAttributes(d.path, p.apply(at, d.path, attributes))
		}
	}
	return err
}

// Unseal lets this user look into those of a tree's directories that are the
// user's own, and whose modes forbid that. Call reseal to give them their modes back.
func Unseal(dir safefs.Dir, tree *inputset.Tree) (reseal func() error) {
	const ownerLook fs.FileMode = 0o500
	var sealed []directory
	for i := range tree.Entries {
		if tree.Entries[i].Kind != inputset.Directory {
			continue
		}
		name := tree.Path(i)
		info, err := dir.Lstat(name)
		if err != nil || !info.IsDir() || info.Mode()&ownerLook == ownerLook {
			continue
		}
		if err := dir.Chmod(name, info.Mode()|ownerLook); err == nil {
			sealed = append(sealed, directory{path: name, restore: new(info.Mode())})
		}
	}
	return func() (err error) {
		for _, d := range slices.Backward(sealed) {
			err = errors.Join(err, dir.Chmod(d.path, *d.restore))
		}
		return err
	}
}
