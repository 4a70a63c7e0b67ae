package staging

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
)

// Files are the files of a stage that are whole. They are a [place.Content].
//
// When all are whole, blocks give up their disk space as they are copied out.
// After a delivery that failed, get the stage again with [Area.Stage], which
// takes back what was on its way out.
type Files struct {
	// Incomplete lists the entries of the files that are not whole.
	Incomplete []int
	// Mismatched counts those among them that had all their blocks, but wrong ones.
	Mismatched int

	stage      *Stage
	blocks     io.ReaderAt
	tree       *inputset.Tree
	whole      bitset.BitSet        // by entry: the files that the blocks give
	digests    []fingerprint.Digest // by entry, of the files that are whole
	disjoint   bool                 // no two files have the same bytes of the block space
	keepBlocks bool
	step       int64 // how much is copied before it is freed

	// The files that FindPlaced found, by entry, and where their paths start.
	found map[int]place.Found
	out   safefs.Dir

	mu     sync.Mutex // for all that changes the stage
	placed placedRun
}

// Verify checks every file that has its blocks. The blocks of one that fails are
// forgotten, so that they can be received again.
func (s *Stage) Verify(ctx context.Context, tree *inputset.Tree) (*Files, error) {
	if _, err := s.Flush(); err != nil {
		return nil, err
	}
	f := &Files{stage: s, blocks: s.blocks, tree: tree, disjoint: sharesNothing(tree), step: ReleaseStep}
	wrong, err := f.hashAll(ctx)
	if err != nil {
		return nil, err
	}
	for _, e := range wrong {
		s.ForgetRows() // the fault may have come from one
		for x := range tree.Extents(e) {
			if x.InBlocks() {
				s.Forget(tree.BlocksOf(x))
			}
		}
	}
	f.Mismatched = len(wrong)
	for i := range tree.Files() {
		if !f.Has(i) {
			f.Incomplete = append(f.Incomplete, i)
		}
	}
	return f, nil
}

// hashAll fills in which files are whole, and returns those that have wrong blocks.
func (f *Files) hashAll(ctx context.Context) (wrong []*inputset.Entry, err error) {
	checkers := make([]*inputset.Checker, parallel.Workers(0))
	for i := range checkers {
		checkers[i] = f.tree.NewDigestingChecker()
	}
	f.digests = make([]fingerprint.Digest, len(f.tree.Entries))
	early := f.stage.TakeEarlyHash()
	if files, _ := f.tree.Totals(); files != 1 {
		early = nil
	}
	err = parallel.Try(len(checkers), len(f.tree.Entries), func(worker, i int) error {
		e := &f.tree.Entries[i]
		if e.Kind != inputset.File || !f.stage.HasFile(f.tree, e) {
			return nil
		}
		err := checkers[worker].VerifyBlocks(ctx, e, f.blocks, early)
		f.mu.Lock()
		defer f.mu.Unlock()
		if errors.Is(err, inputset.ErrMismatch) {
			wrong = append(wrong, e)
			return nil
		}
		if err != nil {
			return err
		}
		f.whole.Set(uint(i))
		f.digests[i] = checkers[worker].Digest()
		return nil
	})
	return wrong, err
}

// sharesNothing reports whether the files follow each other through the block space.
func sharesNothing(tree *inputset.Tree) bool {
	var end int64
	for _, e := range tree.Files() {
		offset, length, ok := tree.Span(e)
		if !ok || length > 0 && offset < end {
			return false
		}
		end = max(end, offset+length)
	}
	return true
}

// FindPlaced counts as whole those incomplete files that are in out already, by
// their hashes. A delivery that was cut short has freed the blocks of the files
// that it placed, and this lets the next one finish the rest.
func (f *Files) FindPlaced(ctx context.Context, out safefs.Dir) error {
	if len(f.Incomplete) == 0 {
		return nil
	}
	found, err := place.Find(ctx, out, f.tree, f.Incomplete)
	if err != nil {
		return err
	}
	f.found = found
	f.out = out
	for entry, file := range found {
		f.digests[entry] = file.Digest
	}
	f.Incomplete = slices.DeleteFunc(f.Incomplete, f.Has)
	return nil
}

// Has reports whether a file is whole.
func (f *Files) Has(entry int) bool { return f.whole.Test(uint(entry)) || f.found[entry].Path != "" }

// Digest returns the BLAKE3 digest of a file that is whole. It is zero if that is not known.
func (f *Files) Digest(entry int) fingerprint.Digest { return f.digests[entry] }

// Open reads a file that is whole in the blocks.
func (f *Files) Open(entry int) (io.ReadCloser, error) {
	return io.NopCloser(f.tree.Open(&f.tree.Entries[entry], f.blocks)), nil
}

// KeepBlocks leaves the blocks staged when the files are copied out.
func (f *Files) KeepBlocks() { f.keepBlocks = true }

// freesBlocks reports whether blocks go once they are copied out. While a file is
// incomplete they stay, for it takes them all to rebuild it.
func (f *Files) freesBlocks() bool { return f.disjoint && !f.keepBlocks && len(f.Incomplete) == 0 }
