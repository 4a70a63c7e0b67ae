package archive

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
	"github.com/par3cast/par3cast/par3/archive/internal/zipgap"
)

// This file has what can be told of the protection that a ZIP file has already.

// findOwnSet looks for the set by which the named file protects itself. The protected ZIP
// files among its entries show their packets too, and are smaller than it.
func (in *inputs) findOwnSet() {
	var largest *inputset.Catalog
	var size int64
	for _, c := range in.sets {
		tree, err := c.Tree()
		if err == nil && liesInsideItsFile(tree) && tree.Entries[0].Size > size {
			largest = c
			size = tree.Entries[0].Size
		}
	}
	if largest == nil {
		return
	}
	file := in.files[in.name]
	in.wrapped = file != nil && file.Size() != size && isRegular(in.name) && zipgap.InEntry(in.name, file.FirstAt(largest.ID))
	if !in.wrapped {
		in.sets = []*inputset.Catalog{largest}
		in.inside = true
	}
}

// liesInsideItsFile reports whether a tree is of one file, with a gap for its own packets.
func liesInsideItsFile(tree *inputset.Tree) bool {
	return len(tree.Entries) == 1 && tree.Entries[0].Unprotected()
}

// outgrownGap returns the gap of a protection that no longer fits its file, since something was
// added behind it, or nil if the file has none. It fails for a protection that is still of use.
func outgrownGap(ctx context.Context, name string) (*gap, error) {
	in := newInputs(name)
	in.add(in.name)
	hasNoSet := in.read(ctx) != nil
	if hasNoSet || !in.inside {
		return nil, ctx.Err()
	}
	tree, err := in.sets[0].Tree()
	if err != nil {
		return nil, err
	}
	gaps := gapsOf(tree, name)
	if len(gaps) != 1 || in.files[in.name].Size() == tree.Entries[0].Size {
		return nil, fmt.Errorf("%q has Par3 protection inside already", name)
	}
	intact, err := in.isIntactBefore(ctx, tree, gaps[0])
	if err != nil {
		return nil, err
	}
	if !intact {
		return nil, fmt.Errorf("%q has Par3 protection inside already, which shows that its entries are damaged", name)
	}
	return gaps[0], nil
}

// isIntactBefore reports whether the named file is as its tree has it, up to a gap.
func (in *inputs) isIntactBefore(ctx context.Context, tree *inputset.Tree, g *gap) (bool, error) {
	root, err := os.OpenRoot(filepath.Dir(in.name))
	if err != nil {
		return false, err
	}
	defer root.Close()
	e := &tree.Entries[0]
	e.Name = filepath.Base(in.name)
	searcher := search.New(safefs.Dir{Root: root}, tree, in.sets[0].Checks(), &in.sectors)
	found := searcher.Found()
	defer found.Close()
	if err := searcher.InPlace(ctx); err != nil {
		return false, err
	}
	for x := range tree.Extents(e) {
		if x.InBlocks() && x.FileOffset < g.offset && !found.HasAll(x) {
			return false, nil
		}
	}
	return true, nil
}
