package archive

import (
	"errors"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/par3/archive/internal/inplace"
)

func (r *Repairer) limits() limits.Limits { return limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles} }

// checkRoom counts each copy whole, since it is written beside the old file. A file that is
// mended in place counts by what it grows.
func (r *repair) checkRoom(o outcome) error {
	if r.mode.dry {
		return nil
	}
	disk := r.dir.Disk()
	var room limits.Room
	for _, entry := range r.searcher.Damaged() {
		e := &r.tree.Entries[entry]
		switch {
		case !r.isWhole(o.solved, entry):
		case o.mendsInPlace(entry):
			room += limits.Room(max(e.Size-r.sizeOnDisk(entry), 0))
		default:
			room += limits.OfEntry(e, disk)
		}
	}
	if err := r.options.limits().CheckRoom(r.dir, room.Bytes()); err != nil {
		r.warnOfCopies(o)
		return r.withWayOut(fmt.Errorf("cannot repair set %v, which needs about %s in all; for its files alone, %w",
			r.report.Set, units.Size(max(r.room(), room).Bytes()), err))
	}
	return nil
}

// warnOfCopies names the files that are copied although they were to be mended in place.
func (r *repair) warnOfCopies(o outcome) {
	if !r.options.InPlace || r.mode.existing != place.Replace {
		return
	}
	for _, entry := range r.searcher.Damaged() {
		if r.isWhole(o.solved, entry) && !o.mendsInPlace(entry) && r.sizeOnDisk(entry) > 0 {
			r.warn(fmt.Sprintf("%q is rebuilt as a copy: it cannot be written to safely", r.tree.Path(entry)))
		}
	}
}

// sizeOnDisk is zero unless a regular file has an entry's name.
func (r *repair) sizeOnDisk(entry int) int64 {
	info, err := r.dir.Lstat(r.tree.Path(entry))
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}

// explainFullDisk returns any other error as it is.
func (r *repair) explainFullDisk(err error) error {
	if !safefs.IsFull(err) {
		return err
	}
	var had limits.Room
	if !r.mode.dry { // its temporary files were on this disk, and have gone
		had = limits.Free(r.dir)
	}
	full := fmt.Errorf("the disk is full, %s: %w", limits.Shortage("the repair", r.room(), had), limits.FirstFailure(err))
	if errors.Is(err, inplace.ErrNotKept) {
		return fmt.Errorf("%w; %w", full, limits.ErrOverwrittenKept)
	}
	return r.withWayOut(full)
}

// withWayOut adds limits.ErrRebuiltAsCopy to a lack of room, if a repair in place would need less.
func (r *repair) withWayOut(err error) error {
	isThere := func(entry int) bool { return r.sizeOnDisk(entry) > 0 }
	if r.options.InPlace || !r.couldWorkInPlace() || !slices.ContainsFunc(r.searcher.Damaged(), isThere) {
		return err
	}
	return fmt.Errorf("%w; %w", err, limits.ErrRebuiltAsCopy)
}

func (r *repair) roomOfLostBlocks() limits.Room {
	found := r.searcher.Found().Blocks()
	return limits.Room(r.tree.Blocks-int64(found.Count())) * limits.Room(r.tree.BlockSize)
}

// room is that of the lost blocks, and of the files that are then made from them.
func (r *repair) room() limits.Room {
	room := r.roomOfLostBlocks()
	if r.mode.dry || r.worksInPlace() {
		return room
	}
	disk := r.dir.Disk()
	for _, entry := range r.searcher.Damaged() {
		room += limits.OfEntry(&r.tree.Entries[entry], disk)
	}
	return room
}
