package place

import (
	"context"
	"errors"
	"slices"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Found file is in place already.
type Found struct {
	Path   string
	Digest fingerprint.Digest
}

// Find looks for files of a tree where [Tree] may have put them: under their own
// names or numbered ones. It checks them by their hashes, and leaves all as it was.
// The entries must rise. The result has those that it found.
func Find(ctx context.Context, dir safefs.Dir, tree *inputset.Tree, entries []int) (map[int]Found, error) {
	p := newPlacer(dir, tree, nil, Options{Existing: Keep})
	p.checker = tree.NewDigestingChecker()
	found, err := p.find(ctx, entries)
	return found, errors.Join(err, p.finishDirectories())
}

func (p *placer) find(ctx context.Context, entries []int) (map[int]Found, error) {
	found := map[int]Found{}
	for i := range p.tree.Entries {
		e := &p.tree.Entries[i]
		_, wanted := slices.BinarySearch(entries, i)
		if !wanted && e.Kind != inputset.Directory || p.dirs[e.Parent] == nil || CheckName(e) != nil {
			continue
		}
		t, err := p.resolve(ctx, i)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil || t.write: // it is not there, or cannot be reached
		case e.Kind == inputset.Directory:
			p.dirs[i] = &directory{path: t.path, restore: p.openUp(t)}
		default: // it is the last that was compared
			found[i] = Found{Path: t.path, Digest: p.checker.Digest()}
		}
		clear(p.differs)
	}
	return found, nil
}
