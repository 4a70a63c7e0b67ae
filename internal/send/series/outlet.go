package series

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/source"
)

const (
	// A file overtakes one that is so many times as large. Like ones keep their order.
	farLarger = 16
	// leastOvertaken is a size that is not worth overtaking even on a slow link.
	leastOvertaken = 64 << 10
)

// A batch is the files of one transfer of a watched folder.
type batch struct {
	files                []source.Known
	level                int
	isFirst, isPostponed bool
	largest              int64 // of its files
	isPressed            atomic.Bool
}

func (b *batch) pressure() confirm.Pressure {
	if b.isPressed.Load() {
		return confirm.Queued
	}
	return confirm.Idle
}

func (b *batch) isOvertakenBy(size int64, isFirst bool) bool {
	return isFirst && !b.isFirst || b.largest >= leastOvertaken && size <= b.largest/farLarger
}

// An outlet is the batches that a folder has handed out for one destination.
type outlet struct {
	batches  []*batch // that are not done
	launched [Levels]time.Time
}

// isDue reports whether a level is to have a further batch, if there are files for it.
func (o *outlet) isDue(room Room) bool {
	interval := timing.BatchInterval
	if room.Level > 0 {
		interval /= 2 // with the time to notice a file, that stays under a second
	}
	hasOneBelow := slices.ContainsFunc(o.batches, func(b *batch) bool { return b.level < room.Level })
	isGathering := room.UnderWay > 0 && time.Since(o.launched[room.Level]) < interval
	return !room.Squeezed && !isGathering && (room.Level == 0 || hasOneBelow)
}

// levelFor returns the level above all the batches that a file overtakes.
func (o *outlet) levelFor(size int64, isFirst bool) (level int) {
	for _, b := range o.batches {
		if b.isOvertakenBy(size, isFirst) {
			level = max(level, b.level+1)
		}
	}
	return min(level, Levels-1)
}

func (o *outlet) add(b *batch) {
	for _, k := range b.files {
		b.largest = max(b.largest, k.Info.Size())
	}
	o.batches = append(o.batches, b)
	o.launched[b.level] = time.Now()
}

func (o *outlet) remove(b *batch) {
	o.batches = slices.DeleteFunc(o.batches, func(other *batch) bool { return other == b })
}

// press tells each batch whether anything waits for it: new files, or a batch that it holds up.
func (o *outlet) press(hasNew bool) {
	for _, b := range o.batches {
		waits := func(other *batch) bool {
			return other.level < b.level || other != b && other.level == b.level && !other.isPostponed
		}
		b.isPressed.Store(hasNew || slices.ContainsFunc(o.batches, waits))
	}
}
