// Package archive works with .par3 files on disk.
package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

// ErrIncomplete reports a set with too few blocks left to rebuild it.
var ErrIncomplete = errors.New("too little is left to repair everything")

// A Repairer rebuilds the files of Par3 sets. The zero value is ready to use.
type Repairer struct {
	// Base is the directory of the set's files. The default is that of the .par3 file.
	Base string

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64

	// UnsafeLinks allows symbolic links that may lead out of Base.
	UnsafeLinks bool

	// OnFile, if set, is told of each file that was rebuilt, by its path in Base.
	OnFile func(set packetio.SetID, path string, bytes int64)
}

// A Report says what became of one set. Its texts are the set's own: escape them
// before they reach a terminal.
type Report struct {
	Set     packetio.SetID
	Creator string

	Files, Bytes, Blocks int64
	FilesRepaired        int64
	BlocksRepaired       int64 // from recovery blocks

	// BlocksMissing is how many further blocks the repair needs, and TopUp the
	// share of recovery blocks that would supply them.
	BlocksMissing int64
	TopUp         float64

	Damaged  []string // the files that are still damaged or missing
	Warnings []string

	// Err is nil if every file is whole. It wraps ErrIncomplete if data is lacking.
	Err error
}

// Repair rebuilds the damaged and missing files of every set in the named file.
// That may also be a captured stream, or absent if its volumes are there. More
// are further .par3 files, or copies of the set's files that may be less damaged.
//
// Data is found in packets, and in files at its own place. A file is replaced
// only by one that has the right hash. The error joins those of the reports.
func (r *Repairer) Repair(ctx context.Context, name string, more ...string) ([]Report, error) {
	files, err := findFiles(name, more)
	if err != nil {
		return nil, err
	}
	survey, sets, err := files.survey(ctx)
	if err != nil {
		return nil, err
	}
	reports := make([]Report, len(sets))
	for i, catalog := range sets {
		job := repair{Repairer: r, Report: &reports[i], survey: survey, copies: files.copies}
		job.Set, job.Creator = catalog.ID, string(catalog.Creator.Body())
		job.Err = job.run(ctx, cmp.Or(r.Base, filepath.Dir(name)), catalog)
		err = errors.Join(err, job.Err)
	}
	return reports, err
}

// A repair is the work on one set. It is a place.Content.
type repair struct {
	*Repairer
	*Report
	survey *codec.Survey
	copies []string

	tree    *inputset.Tree
	found   *found
	area    *staging.Area
	checker *inputset.Checker
	made    map[int]string // the verified temporary files
}

func (r *repair) budget() codec.Budget { return codec.Budget{Memory: cmp.Or(r.Memory, 512<<20) / 2} }

func (r *repair) run(ctx context.Context, base string, catalog *inputset.Catalog) (err error) {
	set, tree, err := r.survey.Open(ctx, catalog, r.budget())
	if errors.Is(err, inputset.ErrIncomplete) {
		return fmt.Errorf("%w: %w", ErrIncomplete, err)
	} else if err != nil {
		return err
	}
	r.tree, r.checker, r.Blocks = tree, tree.NewChecker(), tree.Blocks
	r.Files, r.Bytes = tree.Totals()

	dir, err := safefs.Open(base)
	if err != nil {
		return err
	}
	defer dir.Close()
	if r.found, err = search(ctx, dir, tree, catalog, r.copies); err != nil {
		return err
	}
	defer r.found.Close()

	if len(r.found.damaged) > 0 {
		if r.area, err = staging.Open(dir, "repair-"+set.ID.String()); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, r.area.Remove()) }()
		if err := r.rebuild(ctx, set, catalog.Root.Ref()); err != nil {
			return err
		}
	}
	return r.place(ctx, dir)
}

// rebuild solves the missing blocks, and writes each damaged file that it can.
func (r *repair) rebuild(ctx context.Context, set *codec.Set, root packetio.Ref) error {
	blocks, rows, err := r.area.Scratch()
	if err != nil {
		return err
	}
	defer blocks.Close()
	defer rows.Close()
	d := codec.NewDecoder(set, r.found.over(blocks), rows, codec.State{Root: root, Blocks: r.found.blocks()})
	d.SetRoot(root)
	if d.Missing() > 0 {
		if err := r.survey.Feed(d); err != nil {
			return err
		}
	}
	if r.BlocksRepaired, err = d.Solve(ctx, r.budget()); err != nil {
		return err
	}
	r.BlocksMissing, r.TopUp = d.Shortfall()

	r.made = map[int]string{}
	for _, entry := range r.found.damaged {
		if err := r.write(ctx, d, entry); errors.Is(err, inputset.ErrMismatch) {
			r.Damaged = append(r.Damaged, r.tree.Path(entry))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// write returns inputset.ErrMismatch for a file that cannot be rebuilt.
func (r *repair) write(ctx context.Context, d *codec.Decoder, entry int) error {
	e := &r.tree.Entries[entry]
	for x := range r.tree.Extents(e) {
		if !x.InBlocks() && x.Tail == nil {
			return fmt.Errorf("cannot repair %q: files with unprotected parts are not supported", r.tree.Path(entry))
		}
		for i, end := r.tree.BlocksOf(x); x.InBlocks() && i < end; i++ {
			if !d.Has(i) && !r.found.covers(x, i) {
				return inputset.ErrMismatch
			}
		}
	}
	temp, err := r.area.Write(entry, func(w io.Writer) error {
		return r.checker.Verify(ctx, e, io.TeeReader(r.tree.Open(e, d.Content()), w))
	})
	if err == nil {
		r.made[entry] = temp
	}
	return err
}

func (r *repair) Has(entry int) bool { return r.made[entry] != "" }

func (r *repair) Make(_ context.Context, entry int) (string, error) { return r.made[entry], nil }

func (r *repair) Placed(int) error { return nil }

func (r *repair) place(ctx context.Context, dir safefs.Dir) error {
	if err := r.found.Close(); err != nil { // an open file cannot be replaced on Windows
		return err
	}
	warn := func(message string) { r.Warnings = append(r.Warnings, message) }
	result, err := place.Tree(ctx, dir, r.tree, r, place.Options{
		Existing: place.Replace, UnsafeLinks: r.UnsafeLinks, OnWarning: warn, OnRefused: warn,
		OnFile: func(path string, size int64) {
			if r.FilesRepaired++; r.OnFile != nil {
				r.OnFile(r.Set, path, size)
			}
		},
	})
	switch misplaced := result.Refused + result.Renamed; {
	case err != nil:
		return err
	case len(r.Damaged) > 0 && r.BlocksMissing > 0:
		return fmt.Errorf("%w: %d more blocks are needed", ErrIncomplete, r.BlocksMissing)
	case len(r.Damaged) > 0:
		return fmt.Errorf("%w: the blocks that were found do not give the files' hashes", ErrIncomplete)
	case misplaced > 0:
		return fmt.Errorf("%d of the set's entries could not be given their names", misplaced)
	}
	r.BlocksMissing, r.TopUp = 0, 0
	return nil
}
