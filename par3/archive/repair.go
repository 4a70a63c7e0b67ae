package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/par3/archive/internal/inplace"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A mode is what sets Repair, Verify and Rescue apart.
type mode struct {
	dry      bool // nothing in the base directory changes
	existing place.Policy

	// These are nil unless something stands in for the disk.
	through      func(*os.File) io.ReaderAt
	writeThrough func(*os.File) io.WriterAt

	longestStep int64 // of a repair in place; zero for the default
}

// A repair is the work on one set.
type repair struct {
	options Repairer
	mode    mode
	inputs  *inputs
	report  Report
	later   laterPaths // nil unless the file has several sets, in order

	unchecked error // nil unless the index is lost in part, and the tree is what is left of it
	guessed   bool  // some entries of that tree are where they only seem to belong

	made []string // the directories that were made for the base, the innermost first

	// The steps of run set these, in this order.
	set        *survey.Set
	tree       *inputset.Tree
	dir        safefs.Dir
	superseded bitset.BitSet // the entries that are left to later sets
	searcher   *search.Searcher
	work       *workdir.Dir // nil if dry, and unless there is something to rebuild or to finish
	stores     stores
	rebuilt    rebuilt
	partials   []partialFile
}

func (r *repair) run(ctx context.Context, c *inputset.Catalog) error {
	if err := r.openSet(ctx, c); err != nil {
		return err
	}
	if err := r.admit(); err != nil {
		return fmt.Errorf("set %v is refused: %w", c.ID, err)
	}
	if r.set.Unusable != nil {
		r.warn(fmt.Sprintf("some recovery blocks cannot be used: %v", r.set.Unusable))
	}
	if err := r.openBase(); err != nil {
		return err
	}
	defer r.dir.Close()
	r.yieldToLaterSets()
	defer r.reseal(place.Unseal(r.dir, r.tree))

	return r.examineAndMend(ctx)
}

// examineAndMend starts over whenever a sector fails that was read before.
func (r *repair) examineAndMend(ctx context.Context) error {
	const mostTries = 32 // a disk that goes on failing is better copied than read again
	for try := 1; ; try++ {
		err := r.examine(ctx)
		if err == nil {
			err = r.explainFullDisk(r.mend(ctx))
		}
		if !errors.Is(err, sector.ErrWorsened) || try == mostTries {
			return err
		}
	}
}

// examine finds what is at its place, or was parked by a repair in place.
func (r *repair) examine(ctx context.Context) error {
	r.searcher = search.New(r.dir, r.tree, r.set.Catalog.Checks(), &r.inputs.sectors)
	r.searcher.TreeIsPartial = r.unchecked != nil
	if err := r.searcher.InPlace(ctx); err != nil {
		return err
	}
	r.searcher.Waive(r.isSuperseded)
	r.noteEdited()
	return r.searcher.InExcerpts(ctx, inplace.Parked(r.dir, r.lot()))
}

// mend rebuilds what is damaged, and places it or, if dry, only judges.
func (r *repair) mend(ctx context.Context) error {
	defer r.searcher.Found().Close()
	interrupted := !r.mode.dry && (workdir.Exists(r.dir, r.workName()) || r.isHalfMended())
	if len(r.searcher.Damaged()) > 0 || interrupted {
		if err := r.openWork(); err != nil {
			return err
		}
		defer func() {
			if err := r.removeWork(); err != nil {
				r.warn(fmt.Sprintf("cannot remove the temporary files: %v", err))
			}
		}()
		if err := r.rebuild(ctx); err != nil {
			return err
		}
	}
	if r.mode.dry {
		return r.judge()
	}
	if err := r.checkNewBase(); err != nil {
		return err
	}
	return r.place(ctx)
}

func (r *repair) reseal(restoreModes func() error) {
	if err := restoreModes(); err != nil {
		r.warn(fmt.Sprintf("cannot give a directory its mode back: %v", err))
	}
}

func (r *repair) warn(message string) { r.report.Warnings = append(r.report.Warnings, message) }

func (r *repair) openSet(ctx context.Context, c *inputset.Catalog) error {
	c.MaxEntries = 2 * r.options.MaxFiles // directories count too
	set, err := r.openOrSalvage(ctx, c)
	_, lacksParent := errors.AsType[*survey.MissingParentError](err)
	if lacksParent || errors.Is(err, inputset.ErrIncomplete) {
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	if err != nil {
		return err
	}
	r.set = set
	r.report.Comments = comments(set.Catalog) // it may have gained some
	r.tree = set.Tree
	r.report.Blocks = r.tree.Blocks
	r.report.Files, r.report.Bytes = r.tree.Totals()
	return nil
}

// admit checks the set's signature and its size.
func (r *repair) admit() error {
	if err := r.authenticate(); err != nil {
		return err
	}
	return r.options.limits().CheckTree(r.tree)
}

// authenticate puts the latest trusted signature in the report, if one is required.
func (r *repair) authenticate() error {
	if len(r.options.Trust) == 0 {
		return nil
	}
	valid, err := signing.Trust(r.options.Trust).Verify(r.set.Catalog, r.set.Catalog.All())
	if errors.Is(err, signing.ErrUnsigned) {
		valid, err = r.checkProof()
	}
	for _, s := range valid {
		if s.Time.After(r.report.Signed) {
			r.report.Signer = keys.ID(s.Key[:])
			r.report.Signed = s.Time
		}
	}
	return err
}
