package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/par3/archive/internal/inplace"
)

// lotName is that of the directory in which a repair in place parks data. Any later
// repair reads it, and it outlives the working directory, whose lock guards it.
func (r *repair) lotName() string { return "in-place-" + r.report.Set.String() }

func (r *repair) lot() string { return path.Join(safefs.Staging, r.lotName()) }

// isHalfMended reports whether a repair in place has begun, and not ended.
func (r *repair) isHalfMended() bool { return workdir.Exists(r.dir, r.lotName()) }

// couldWorkInPlace is false if a part of the index is lost: nobody could tell what a write destroys.
func (r *repair) couldWorkInPlace() bool {
	return !r.mode.dry && r.mode.existing == place.Replace && r.unchecked == nil
}

func (r *repair) worksInPlace() bool { return r.options.InPlace && r.couldWorkInPlace() }

// newMender returns nil unless the repair is in place.
func (r *repair) newMender(solved *codec.Solved) (*inplace.Mender, error) {
	if !r.worksInPlace() {
		return nil, nil
	}
	const (
		longestStep = 16 << 20 // a sync then costs little beside the writing
		stepsOnDisk = 8        // two are parked at a time, and what is kept needs room too
	)
	step := min(cmp.Or(r.mode.longestStep, longestStep), budget(r.options.Memory).Memory, limits.Free(r.dir).Bytes()/stepsOnDisk)
	return inplace.New(inplace.Job{
		Dir:      r.dir,
		Set:      r.report.Set,
		Tree:     r.tree,
		Checks:   r.set.Catalog.Checks(),
		Searcher: r.searcher,
		Sectors:  &r.inputs.sectors,
		Keeper:   r.keeper(),
		Lot:      r.lot(),
		Step:     step,
		Through:  r.mode.writeThrough,
	}, solved.Decoder.Content())
}

func (r *repair) mendInPlace(ctx context.Context, o outcome) error {
	r.finishBegun()
	for _, entry := range o.inPlace {
		if err := o.mender.Mend(ctx, entry); err != nil {
			return err
		}
		e := &r.tree.Entries[entry]
		name := r.tree.Path(entry)
		place.SetAttributes(r.dir, name, e.Attributes, r.placeOptions())
		r.noteRepaired(name, e.Size)
	}
	return nil
}

// finishBegun gives their times to the files that an interrupted repair had just mended.
func (r *repair) finishBegun() {
	if !r.couldWorkInPlace() { // a partial tree numbers its entries otherwise
		return
	}
	for entry := range inplace.Begun(r.dir, r.lot()) {
		if entry < len(r.tree.Entries) && r.tree.Entries[entry].Kind == inputset.File && r.isIntact(entry) {
			place.SetAttributes(r.dir, r.tree.Path(entry), r.tree.Entries[entry].Attributes, r.placeOptions())
		}
	}
}

// clearLot removes what is parked, unless a file that is still damaged may need it.
func (r *repair) clearLot(allWhole bool) error {
	if !r.isHalfMended() || !allWhole && inplace.MayHoldData(r.dir, r.lot()) {
		return nil
	}
	if err := errors.Join(r.searcher.Found().Close(), r.dir.RemoveAll(r.lot())); err != nil {
		return fmt.Errorf("cannot remove the temporary files: %w", err)
	}
	return nil
}
