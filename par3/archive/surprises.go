package archive

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/par3/archive/internal/dedup"
)

// surprises returns what a user may not expect of a new set.
func (c *Creator) surprises(files *source.Files, packed *dedup.Packed) (warnings []string) {
	if files.Copies.Count > 0 {
		warnings = append(warnings, fmt.Sprintf("%v; %v", files.Copies, c.whyCopies(packed.Set)))
	}
	if packed.Parent == nil {
		return warnings
	}
	if err := c.checkBuiltOn(packed); err != nil {
		warnings = append(warnings, err.Error())
	}
	return warnings
}

// nameWarnings is for a user who has left out the set's name, so that the first path took its place.
func nameWarnings(name string, paths []string) []string {
	abs, err := source.Resolve(name)
	if err != nil || hasPar3Name(name) {
		return nil
	}
	if _, err := os.Lstat(abs); err != nil {
		return nil
	}
	resolved, _, _ := resolveAll(paths) // they have been read
	holdsIt := func(path string) bool {
		_, holds := source.NamesIn(path, []string{abs})
		return holds
	}
	if slices.ContainsFunc(resolved, holdsIt) {
		return nil
	}
	return []string{fmt.Sprintf("%q only gave the set its name, and is not among the paths that it protects", name)}
}

// whyCopies says why hard links were not kept.
func (c *Creator) whyCopies(set *codec.Set) error {
	switch {
	case c.Parent != "":
		return errors.New("no set with a parent can keep hard links")
	case !body.HasOptions(set.Dialect):
		return fmt.Errorf("the format %v cannot keep hard links", set.Dialect)
	}
	return source.ErrNoMetadata
}

// checkBuiltOn fails, with the likely reason, if a child has next to nothing of its parent's.
func (c *Creator) checkBuiltOn(packed *dedup.Packed) error {
	const negligible = 0.05 // of the smaller of the two
	parent := packed.Parent.Tree
	child := packed.Source.Tree
	shared := bytesBelow(child, parent.Blocks)
	smaller := min(bytesBelow(parent, parent.Blocks), bytesBelow(child, child.Blocks))
	if child.Blocks == parent.Blocks || float64(shared) > negligible*float64(smaller) {
		return nil
	}
	found := "nothing"
	if shared > 0 {
		found = "only " + units.Size(shared)
	}
	return fmt.Errorf("found %s to build on in the parent %q: %w", found, c.Parent, c.whyUnshared(packed))
}

func (c *Creator) whyUnshared(packed *dedup.Packed) error {
	parent := packed.Parent
	switch {
	case parent.Tree.Blocks == 0:
		return errors.New("it has no blocks")
	case parent.Catalog.Checks().IsEmpty() && hasWholeBlocks(parent.Tree):
		return errors.New("it has no External Data packets, by which its blocks are known")
	case !sharesAName(parent.Tree, packed.Source.Tree):
		return errors.New("it has no file of the same name either, so it may be a set of other files")
	case !c.Shifted:
		return source.ErrMayBeShifted
	}
	return errors.New("the files have changed throughout, as compressed and encrypted ones do")
}

// bytesBelow counts the bytes of the files that lie in the blocks before end.
func bytesBelow(tree *inputset.Tree, end int64) (bytes int64) {
	limit := end * int64(tree.BlockSize)
	for _, e := range tree.Files() {
		for x := range tree.Extents(e) {
			if x.InBlocks() {
				bytes += max(min(x.End(), limit)-x.Offset, 0)
			}
		}
	}
	return bytes
}

func hasWholeBlocks(tree *inputset.Tree) bool {
	for _, e := range tree.Files() {
		for x := range tree.Extents(e) {
			if x.InBlocks() && x.Tail == nil {
				return true
			}
		}
	}
	return false
}

// sharesAName looks at the last elements alone, since blocks are found under any base.
func sharesAName(a, b *inputset.Tree) bool {
	names := map[string]bool{}
	for _, e := range a.Files() {
		names[e.Name] = true
	}
	for _, e := range b.Files() {
		if names[e.Name] {
			return true
		}
	}
	return false
}

// tooFewRows is the error for a redundancy that a set's matrix has no room for. It names
// another code or a larger block size that has, if there is one.
func (c *Creator) tooFewRows(set *codec.Set, redundancy float64) error {
	err := fmt.Errorf("the matrix has room for %d%% redundancy at the most", set.MostPercent())
	for _, other := range set.Alternatives(set.Dialect) {
		if other.RowsFor(redundancy) <= other.Rows {
			return &codec.MatrixError{Err: err, Code: other.Code}
		}
	}
	if c.Parent != "" { // a child has its parent's block size
		return err
	}
	if size, ok := blockSizeFor(set, redundancy); ok {
		return &codec.MatrixError{Err: err, BlockSize: size}
	}
	return err
}

// blockSizeFor returns a block size that leaves a set so few blocks that its code serves a redundancy.
func blockSizeFor(set *codec.Set, redundancy float64) (size int, ok bool) {
	const waste = 2 // blocks of tails may be half empty
	bytes := set.Blocks * int64(set.BlockSize)
	// The FFT code has fewer rows for fewer blocks, so only those of one block are sure.
	smallest, _ := codec.ChooseShape(set.Dialect, set.Code, 1) // every code serves one
	for size := 2 * int64(set.BlockSize); size <= inputset.MaxBlockSize; size *= 2 {
		shape, err := codec.ChooseShape(set.Dialect, set.Code, waste*bytes/size+1)
		if err == nil && shape.Cohorts == 1 && shape.RowsFor(redundancy) <= min(shape.Rows, smallest.Rows) {
			return int(size), true
		}
	}
	return 0, false
}
