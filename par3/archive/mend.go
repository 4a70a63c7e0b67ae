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

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A repair is the work on one set. It is a place.Content.
type repair struct {
	*Repairer
	*Report
	files    *files
	existing place.Policy
	dry      bool

	set    *codec.Stored
	tree   *inputset.Tree
	dir    safefs.Dir
	search *searcher
	area   *workdir.Dir
	made   map[int]string // the verified temporary files
}

func (r *repair) run(ctx context.Context, survey *codec.Survey, c *inputset.Catalog) (err error) {
	c.MaxEntries = 2 * r.MaxFiles // directories count too
	r.set, err = r.files.open(ctx, survey, c, budget(r.Memory))
	if _, orphan := errors.AsType[*codec.MissingParentError](err); orphan || errors.Is(err, inputset.ErrIncomplete) {
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	} else if err != nil {
		return err
	}
	r.tree, r.Blocks = r.set.Tree, r.set.Blocks
	r.Files, r.Bytes = r.tree.Totals()
	if err := cmp.Or(r.authenticate(), r.limits().CheckTree(r.tree)); err != nil {
		return fmt.Errorf("set %v is refused: %w", r.Set, err)
	}
	if r.set.Unusable != nil {
		r.warn(fmt.Sprintf("some recovery blocks cannot be used: %v", r.set.Unusable))
	}
	if err := r.openBase(); err != nil {
		return err
	}
	defer r.dir.Close()
	r.search = newSearcher(r.dir, r.set)
	defer r.search.Close()
	if err := r.search.inPlace(ctx); err != nil {
		return err
	}
	if len(r.search.damaged) > 0 || !r.dry && workdir.Exists(r.dir, r.areaName()) {
		release, err := r.openArea()
		if err != nil {
			return r.explainFullDisk(err)
		}
		defer release()
		if err := r.rebuild(ctx); err != nil {
			return r.explainFullDisk(err)
		}
	}
	if r.dry {
		return r.judge()
	}
	return r.explainFullDisk(r.place(ctx))
}

func (r *repair) warn(message string) { r.Warnings = append(r.Warnings, message) }

func (r *repair) openBase() (err error) {
	base := cmp.Or(r.Base, filepath.Dir(r.files.name))
	if r.files.inside { // it is itself, whatever it is called now
		base, r.tree.Entries[0].Name = filepath.Dir(r.files.name), filepath.Base(r.files.name)
	}
	if r.dry {
		r.dir.Root, err = os.OpenRoot(base)
	} else {
		r.dir, err = safefs.Open(base)
	}
	if err == nil && r.tree.Absolute {
		r.rebase()
	}
	return err
}

// rebase drops the directories that lead to an absolute set's files, down to the
// first that the base has, or all of them. With "/" for a base it drops none.
func (r *repair) rebase() {
	for entries := r.tree.Entries; len(entries) > 1 && entries[0].Kind == inputset.Directory; entries = r.tree.Entries {
		if _, err := r.dir.Lstat(entries[0].Name); err == nil || slices.ContainsFunc(entries[1:], func(e inputset.Entry) bool { return e.Parent == inputset.Top }) {
			return
		}
		r.tree.Entries = entries[1:]
		for i := range r.tree.Entries {
			r.tree.Entries[i].Parent--
		}
	}
}

func (r *repair) areaName() string { return "repair-" + r.Set.String() }

func (r *repair) openArea() (release func(), err error) {
	dir, cleanUp := r.dir, func() error { return nil }
	if r.dry {
		temp, err := os.MkdirTemp("", "par3cast-")
		if err != nil {
			return nil, err
		}
		if dir, err = safefs.Open(temp); err != nil {
			return nil, errors.Join(err, os.Remove(temp))
		}
		cleanUp = func() error { return errors.Join(dir.Close(), os.RemoveAll(temp)) }
	}
	if r.area, err = workdir.Open(dir, r.areaName()); err != nil {
		return nil, errors.Join(err, cleanUp())
	}
	return func() {
		if err := errors.Join(r.area.Remove(), cleanUp()); err != nil {
			r.warn(fmt.Sprintf("cannot remove the temporary files: %v", err))
		}
	}, nil
}

// rebuild solves the missing blocks, and writes each damaged file that it can.
func (r *repair) rebuild(ctx context.Context) error {
	solved, err := r.solve(ctx)
	if err == nil && slices.ContainsFunc(r.search.damaged, func(entry int) bool { return !r.isWhole(solved, entry) }) {
		before := r.search.size()
		if err = r.search.elsewhere(ctx, r.files.copies, solved.Has); err == nil && r.search.size() > before {
			solved, err = r.solve(ctx)
		}
	}
	if err != nil {
		return err
	}
	if err := r.checkRoom(solved); err != nil {
		return err
	}
	r.BlocksRepaired, r.BlocksMissing, r.TopUp, r.made = solved.Repaired, solved.Needed, solved.TopUp, map[int]string{}
	at := r.dir.Cursor()
	defer at.Close()
	for _, entry := range r.search.damaged {
		if err := r.write(ctx, solved, entry, at); errors.Is(err, inputset.ErrMismatch) {
			r.Damaged = append(r.Damaged, r.tree.Path(entry))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (r *repair) solve(ctx context.Context) (*codec.Solved, error) {
	blocks, err := r.area.Scratch()
	if err != nil {
		return nil, err
	}
	return r.set.Solve(ctx, r.search.over(blocks), codec.State{Blocks: r.search.blocks()}, r.scratch, budget(r.Memory))
}

func (r *repair) scratch() (codec.Store, error) { return r.area.Scratch() }

func (r *repair) isWhole(solved *codec.Solved, entry int) bool {
	for x := range r.tree.Extents(&r.tree.Entries[entry]) {
		for i, end := r.tree.BlocksOf(x); x.InBlocks() && i < end; i++ {
			if !solved.Has(i) && !r.search.covers(x, i) {
				return false
			}
		}
	}
	return true
}

// write returns inputset.ErrMismatch for a file that cannot be rebuilt.
func (r *repair) write(ctx context.Context, solved *codec.Solved, entry int, at *safefs.Cursor) error {
	e := &r.tree.Entries[entry]
	content := r.tree.Open(e, solved.Content())
	switch {
	case !r.isWhole(solved, entry):
		return inputset.ErrMismatch
	case r.dry:
		return r.search.checker.Verify(ctx, e, content)
	}
	temp, err := place.WriteTemp(r.area, entry, at, func(w io.Writer) error { return r.search.checker.Copy(ctx, w, e, content) })
	if err == nil && e.Unprotected() {
		err = r.refill(ctx, entry, temp)
	}
	if err == nil {
		r.made[entry] = temp
	}
	return err
}

func (r *repair) Has(entry int) bool { return r.made[entry] != "" }

func (r *repair) Make(_ context.Context, entry int, _ *safefs.Cursor) (string, error) {
	return r.made[entry], nil
}

func (r *repair) Placed(int) error { return nil }

func (r *repair) place(ctx context.Context) error {
	if err := r.search.Close(); err != nil { // an open file cannot be replaced on Windows
		return err
	}
	result, err := place.Tree(ctx, r.dir, r.tree, r, place.Options{
		Compared: true, Resumed: r.area != nil && r.area.Reopened(),
		Existing: r.existing, UnsafeLinks: r.UnsafeLinks, Metadata: r.Metadata, OnWarning: r.warn, OnRefused: r.warn,
		OnFile: func(path string, size int64) {
			if r.FilesRepaired++; r.OnFile != nil {
				r.OnFile(r.Set, path, size)
			}
		},
	})
	if r.existing == place.Replace {
		result.Refused += result.Renamed
	}
	if err = cmp.Or(err, r.shortfall()); err == nil && result.Refused > 0 {
		return fmt.Errorf("%d of the set's entries could not be given their names", result.Refused)
	}
	return err
}

func (r *repair) shortfall() error {
	switch {
	case len(r.Damaged) == 0:
		r.BlocksMissing, r.TopUp = 0, 0
		return nil
	case r.BlocksMissing > 0:
		return fmt.Errorf("%w: %d more blocks are needed", ErrIncomplete, r.BlocksMissing)
	}
	return fmt.Errorf("%w: the blocks that were found do not give the files' hashes", ErrIncomplete)
}
