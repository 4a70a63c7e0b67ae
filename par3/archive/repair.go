package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
)

// A mode is what sets Repair, Verify and Rescue apart.
type mode struct {
	dry      bool // nothing in the base directory changes
	existing place.Policy
	through  func(*os.File) io.ReaderAt // nil unless something stands in for the disk
}

// A repair is the work on one set.
type repair struct {
	options Repairer
	mode    mode
	inputs  *inputs
	report  Report

	unchecked error // nil unless the index is lost in part, and the tree is what is left of it

	// The steps of run set these, in this order.
	set      *survey.Set
	tree     *inputset.Tree
	dir      safefs.Dir
	searcher *search.Searcher
	work     *workdir.Dir // nil unless there is something to rebuild or to finish
	rebuilt  rebuilt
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
	defer r.reseal(place.Unseal(r.dir, r.tree))

	r.searcher = search.New(r.dir, r.tree, r.set.Catalog.Checks(), &r.inputs.sectors)
	r.searcher.TreeIsPartial = r.unchecked != nil
	defer r.searcher.Found().Close()
	if err := r.searcher.InPlace(ctx); err != nil {
		return err
	}
	if err := r.mend(ctx); err != nil {
		return r.explainFullDisk(err)
	}
	return nil
}

// mend rebuilds what is damaged, and places it or, if dry, only judges.
func (r *repair) mend(ctx context.Context) error {
	interrupted := !r.mode.dry && workdir.Exists(r.dir, r.workName())
	if len(r.searcher.Damaged()) > 0 || interrupted {
		remove, err := r.openWork()
		if err != nil {
			return err
		}
		defer func() {
			if err := remove(); err != nil {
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
	if _, orphan := errors.AsType[*survey.MissingParentError](err); orphan || errors.Is(err, inputset.ErrIncomplete) {
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	}
	if err != nil {
		return err
	}
	r.set = set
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
	for _, s := range valid {
		if s.Time.After(r.report.Signed) {
			r.report.Signer = keys.ID(s.Key[:])
			r.report.Signed = s.Time
		}
	}
	return err
}

// openBase opens the directory of the set's files, and makes the tree's names fit it.
func (r *repair) openBase() (err error) {
	home := filepath.Dir(r.inputs.name)
	base := cmp.Or(r.options.Base, home)
	if r.inputs.inside { // the set's one file is the named one, whatever that is called now
		base = home
		r.tree.Entries[0].Name = filepath.Base(r.inputs.name)
	}
	if r.mode.dry {
		r.dir.Root, err = os.OpenRoot(base)
	} else {
		r.dir, err = safefs.Open(base)
	}
	if err != nil {
		return err
	}
	if r.tree.Absolute {
		rebase(r.tree, r.dir)
	}
	return nil
}

// rebase drops the directories that lead to an absolute set's files, down to the
// first that the base has, or all of them. With "/" for a base it drops none.
func rebase(tree *inputset.Tree, base safefs.Dir) {
	atTop := func(e inputset.Entry) bool { return e.Parent == inputset.Top }
	for len(tree.Entries) > 1 {
		first, rest := tree.Entries[0], tree.Entries[1:]
		if first.Kind != inputset.Directory || slices.ContainsFunc(rest, atTop) {
			return
		}
		if _, err := base.Lstat(first.Name); err == nil {
			return
		}
		for i := range rest {
			rest[i].Parent--
		}
		tree.Entries = rest
	}
}

func (r *repair) workName() string { return "repair-" + r.report.Set.String() }

// openWork opens the working directory: in the base or, if dry, in [os.TempDir].
func (r *repair) openWork() (remove func() error, err error) {
	if !r.mode.dry {
		if r.work, err = workdir.Open(r.dir, r.workName()); err != nil {
			return nil, err
		}
		return r.work.Remove, nil
	}
	path, err := os.MkdirTemp("", "par3cast-")
	if err != nil {
		return nil, err
	}
	temp, err := safefs.Open(path)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	removeTemp := func() error { return errors.Join(temp.Close(), os.RemoveAll(path)) }
	if r.work, err = workdir.Open(temp, r.workName()); err != nil {
		return nil, errors.Join(err, removeTemp())
	}
	return func() error { return errors.Join(r.work.Remove(), removeTemp()) }, nil
}

// place gives the rebuilt files their names, and makes the directories and links.
func (r *repair) place(ctx context.Context) error {
	if err := r.searcher.Found().Close(); err != nil { // an open file cannot be replaced on Windows
		return err
	}
	result, err := place.Tree(ctx, r.dir, r.tree, r.rebuilt, place.Options{
		Compared:    true,
		Resumed:     r.work != nil && r.work.Reopened(),
		Existing:    r.mode.existing,
		UnsafeLinks: r.options.UnsafeLinks,
		Metadata:    r.options.Metadata,
		OnWarning:   r.warn,
		OnRefused:   func(err error) { r.warn(err.Error()) },
		OnFile:      r.noteRepaired,
	})
	if err != nil {
		return err
	}
	if err := r.shortfall(); err != nil {
		return err
	}
	misplaced := result.Refused
	if r.mode.existing == place.Replace { // under another name, a file has mended nothing
		misplaced += result.Renamed
	}
	if misplaced > 0 {
		return fmt.Errorf("%d of the set's entries could not be given their names", misplaced)
	}
	return nil
}

func (r *repair) noteRepaired(path string, size int64) {
	r.report.FilesRepaired++
	if r.options.OnFile != nil {
		r.options.OnFile(r.report.Set, path, size)
	}
}

// shortfall is the error for the files that could not be rebuilt, if there are any.
func (r *repair) shortfall() error {
	switch {
	case len(r.report.Damaged) == 0:
		return nil
	case r.report.BlocksMissing > 0:
		return fmt.Errorf("%w: %d more blocks are needed", ErrIncomplete, r.report.BlocksMissing)
	}
	return fmt.Errorf("%w: the blocks that were found do not give the files' hashes", ErrIncomplete)
}
