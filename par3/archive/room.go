package archive

import (
	"fmt"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/units"
)

func (r *Repairer) limits() limits.Limits { return limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles} }

// checkRoom counts each file that can be rebuilt whole, since it is written beside the old one.
func (r *repair) checkRoom(solved *codec.Solved) error {
	if r.mode.dry {
		return nil
	}
	disk := r.dir.Disk()
	var room limits.Room
	for _, entry := range r.searcher.Damaged() {
		if r.isWhole(solved, entry) {
			room += limits.OfEntry(&r.tree.Entries[entry], disk)
		}
	}
	if err := r.options.limits().CheckRoom(r.dir, room.Bytes()); err != nil {
		return fmt.Errorf("cannot repair set %v, which needs about %s in all; for its files alone, %w",
			r.report.Set, units.Size(r.room().Bytes()), err)
	}
	return nil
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
	return fmt.Errorf("the disk is full, %s: %w", limits.Shortage("the repair", r.room(), had), limits.FirstFailure(err))
}

// room is that of the lost blocks, and of the files that are then made from them.
func (r *repair) room() limits.Room {
	found := r.searcher.Found().Blocks()
	room := limits.Room(r.tree.Blocks-int64(found.Count())) * limits.Room(r.tree.BlockSize)
	if r.mode.dry {
		return room
	}
	disk := r.dir.Disk()
	for _, entry := range r.searcher.Damaged() {
		room += limits.OfEntry(&r.tree.Entries[entry], disk)
	}
	return room
}
