package archive

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/place"
)

// A Replaced is something that a repair has kept.
type Replaced struct {
	Path string // the one that it had, in Base

	// Kept is its path now, on this machine. After a repair in place, that is a directory
	// with a file for each range that was overwritten, named after its offset.
	Kept string
}

// place gives the rebuilt files their names, and makes the directories and links.
func (r *repair) place(ctx context.Context) error {
	if err := r.searcher.Found().Close(); err != nil { // an open file cannot be replaced on Windows
		return err
	}
	shortfall := r.shortfall()
	options := r.placeOptions()
	options.Compared = true
	options.Ignored = r.superseded
	options.Resumed = r.work != nil && r.work.Reopened()
	options.Existing = r.mode.existing
	options.Keeper = r.keeper()
	// A link to another disk should not yield to a directory that cannot be filled.
	options.ClearWay = shortfall == nil && r.unchecked == nil
	result, err := place.Tree(ctx, r.dir, r.tree, r.rebuilt, options)
	if err != nil {
		return err
	}
	for _, p := range r.partials {
		if err := r.placePartial(ctx, p); err != nil {
			return err
		}
	}

	misplaced := result.Refused
	if r.mode.existing == place.Replace { // under another name, a file has mended nothing
		misplaced += result.Renamed
	}
	failure := shortfall
	if failure == nil && misplaced > 0 {
		failure = fmt.Errorf("%d of the set's entries could not be given their names", misplaced)
	}
	return errors.Join(failure, r.clearLot(failure == nil && r.unchecked == nil))
}

// placeOptions replace nothing.
func (r *repair) placeOptions() place.Options {
	return place.Options{
		UnsafeLinks: r.options.UnsafeLinks,
		Metadata:    r.options.Metadata,
		OnWarning:   r.warn,
		OnRefused:   func(err error) { r.warn(err.Error()) },
		OnFile:      func(_ int, path string, size int64) { r.noteRepaired(path, size) },
	}
}

// keeper purges nothing on a guess: what has the name may be a file that the set never had.
func (r *repair) keeper() *place.Keeper {
	return &place.Keeper{Dir: r.dir, Purge: r.options.Purge && !r.guessed, OnKept: r.noteKept}
}

func (r *repair) noteKept(path, kept string) {
	r.report.Replaced = append(r.report.Replaced, Replaced{Path: path, Kept: filepath.Join(r.dir.Name(), kept)})
}

func (r *repair) noteRepaired(path string, size int64) {
	r.inputs.sectors.Pardon(filepath.Join(r.dir.Name(), path))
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
	case r.report.WrongRecovery:
		return fmt.Errorf("%w: some of the recovery data is wrong, and the rest does not give the files' hashes", ErrIncomplete)
	case r.report.BlocksMissing > 0:
		return fmt.Errorf("%w: %d more blocks are needed", ErrIncomplete, r.report.BlocksMissing)
	}
	return fmt.Errorf("%w: the blocks that were found do not give the files' hashes", ErrIncomplete)
}
