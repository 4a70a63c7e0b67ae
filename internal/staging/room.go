package staging

import (
	"github.com/par3cast/par3cast/internal/limits"
)

const (
	// ReleaseStep is how much is copied before its disk space is given back, where
	// there is room. Each step costs a sync, and is on the disk twice until then.
	ReleaseStep = 16 << 20
	// leastStep is that on a disk which is nearly full.
	leastStep = 128 << 10

	// stepsTwice is how many steps may be on such a disk twice: two in a batch, one
	// of a part, one that is placed and not yet freed, and one to spare.
	stepsTwice = 5
	// ampleRoom is twice what a delivery at full speed has on the disk twice.
	ampleRoom = 512 << 20
)

// WorkingRoom is the least room that it takes to turn the blocks into files,
// beyond that of the files themselves.
func (s *Stage) WorkingRoom() limits.Room {
	return limits.Room(min(stepsTwice*leastStep+s.unfreeable(), s.Size()))
}

// unfreeable is how much of what has been copied may have to stay: the segment that
// is being copied, and two for the block that a file shares with the one before it.
func (s *Stage) unfreeable() int64 {
	if row, ok := s.blocks.(*segments); ok {
		return 3 * row.size
	}
	return 0
}

// FitToDisk has the files leave the blocks in steps that the free room allows. It
// returns the Step for placing them, which is zero if there is ample room.
func (f *Files) FitToDisk() (step int64) {
	disk := f.stage.area.dir.Disk()
	spare := disk.Free - limits.Slack(f.tree, disk).Bytes() - f.stage.unfreeable()
	if spare >= min(2*f.stage.Size()+leastStep, ampleRoom) {
		return 0
	}
	f.step = stepFor(spare)
	return f.step
}

func stepFor(spare int64) int64 { return min(max(spare/stepsTwice, leastStep), ReleaseStep) }

// RowRoom is the room of the recovery blocks that the stage holds.
func (s *Stage) RowRoom() limits.Room {
	state, _ := s.Flush() // those that could not be written need room too
	return limits.Room(state.Rows.Count()) * limits.Room(s.BlockSize)
}
