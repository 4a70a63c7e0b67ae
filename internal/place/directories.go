package place

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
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
		if err := p.dir.Mkdir(t.path, mode); err != nil {
			return ofName(err)
		}
	}
	p.settle(i, t)
	if t.skipped {
		return nil
	}

	d := &directory{path: t.path, fresh: t.write, changed: t.write || p.Resumed}
	if !d.fresh && t.existing.Mode()&ownerAll != ownerAll {
		if err := p.dir.Chmod(t.path, t.existing.Mode()|ownerAll); err == nil {
			d.restore = new(t.existing.Mode())
		}
	}
	p.dirs[i] = d
	return nil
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
