package series

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/watch"
)

// A Folder is the Source that sends a watched folder's files in batches. Each
// destination gets batches of what it lacks, so one that was away catches up alone.
// A batch that only stragglers lack makes way for new files, and is sent again after them.
// Files overtake a batch if they are to go first, or are far smaller.
type Folder struct {
	folder  *watch.Folder
	to      []Destination
	largest int64
	emit    report.Emitter
	outlets []outlet // by destination
	failure error    // of the only destination
}

// NewFolder returns the Source for a folder that was opened for as many destinations.
// A batch of several files has up to largest bytes.
func NewFolder(folder *watch.Folder, to []Destination, largest int64, emit report.Emitter) *Folder {
	return &Folder{folder: folder, to: to, largest: largest, emit: emit, outlets: make([]outlet, len(to))}
}

// Changed implements Source. Files take longer to settle than the next look does to come.
func (f *Folder) Changed() <-chan struct{} { return nil }

// Update implements Source.
func (f *Folder) Update() {
	f.folder.Look()
	for to := range f.to {
		f.outlets[to].press(f.folder.HasNew(to))
	}
}

// Ended implements Source. A folder has no end, unless its only destination is broken.
func (f *Folder) Ended(int) (bool, error) { return f.failure != nil, f.failure }

// Next implements Source.
func (f *Folder) Next(to int, room Room) (Transfer, bool) {
	o := &f.outlets[to]
	if !o.isDue(room) {
		return Transfer{}, false
	}
	b := f.take(to, room)
	files, inMemory := Gather(f.folder, &b.files, room, func(k source.Known, err error) { f.blame(to, k, err) })
	if len(b.files) == 0 {
		return Transfer{}, false
	}

	o.add(b)
	o.press(f.folder.HasNew(to))
	var confirmations []string
	return Transfer{
		Confirmed: func(receivers []string) { confirmations = receivers },
		Files:     files,
		Memory:    inMemory,
		Pressure:  b.pressure,
		Done: func(err error) {
			o.remove(b)
			f.done(to, b.files, confirmations, err)
		},
	}, true
}

// take returns the next batch of a level, which may be empty. Files that are to go first share it with no others.
func (f *Folder) take(to int, room Room) *batch {
	o := &f.outlets[to]
	bytes := min(room.Bytes, f.largest)
	b := &batch{level: room.Level}
	if !f.folder.First.IsEmpty() {
		b.files = f.folder.Take(to, bytes, func(size int64, isFirst bool) bool { return isFirst && o.levelFor(size, true) == room.Level })
		b.isFirst = len(b.files) > 0
	}
	if len(b.files) == 0 {
		b.files = f.folder.Take(to, bytes, func(size int64, isFirst bool) bool { return !isFirst && o.levelFor(size, false) == room.Level })
	}
	if len(b.files) == 0 && room.Level == 0 {
		b.files = f.folder.TakePostponed(to, bytes)
		b.isPostponed = true
	}
	return b
}

// Gather lists files for a transfer, and takes out those that cannot be read. If they fit the memory
// they are read now, so that one which goes away spoils it for no other.
func Gather(folder *watch.Folder, known *[]source.Known, room Room, onLeftOut func(source.Known, error)) (_ *source.Files, inMemory int64) {
	for _, k := range *known {
		inMemory += k.Info.Size()
	}
	if inMemory > min(room.Memory, room.Bytes) {
		inMemory = 0
	}
	leftOut := map[string]bool{}
	files := folder.Gather(*known, inMemory, func(k source.Known, err error) {
		leftOut[k.Path] = true
		onLeftOut(k, err)
	})
	*known = slices.DeleteFunc(*known, func(k source.Known) bool { return leftOut[k.Path] })
	return files, inMemory
}

func (f *Folder) done(to int, batch []source.Known, confirmations []string, err error) {
	unconfirmed, _ := errors.AsType[*confirm.UnconfirmedError](err)
	isPartial := confirm.IsPartial(err)
	if isPartial {
		f.folder.Postpone(to, batch)
	}
	switch {
	case err == nil:
		f.folder.SentAndConfirmed(to, batch, confirmations)
	case isPartial && !unconfirmed.HasRefusal:
		f.folder.PutBack(to, batch)
	case errors.Is(err, context.Canceled):
		f.folder.PutBack(to, batch)
	case IsDestinationFailure(err):
		f.folder.PutBack(to, batch)
		if len(f.to) == 1 && errors.Is(err, link.ErrBroken) && !errors.Is(err, link.ErrUnavailable) {
			f.failure = err
		}
	case len(batch) > 1:
		f.folder.Split(to, batch)
	default:
		f.blame(to, batch[0], err)
	}
}

// blame sets a file aside that cannot be sent, and says so once.
func (f *Folder) blame(to int, k source.Known, err error) {
	var where string
	if len(f.to) > 1 {
		where = fmt.Sprintf(" to %v", f.to[to])
	}
	switch {
	case errors.Is(err, source.ErrUnacceptable):
		f.folder.BarEverywhere(to, k)
		f.emit(report.Warn(fmt.Errorf("%q cannot be sent, and stays: %w", k.Path, err)))
	case errors.Is(err, ErrUnfit):
		f.folder.Bar(to, k)
		f.emit(report.Warn(fmt.Errorf("%q cannot be sent%s, and stays: %w", k.Path, where, err)))
	case !f.folder.IsUnchanged(k): // the next look sorts that out
		f.folder.SetAside(to, k)
	default:
		if isNews := f.folder.SetAside(to, k); isNews {
			f.emit(report.Warn(fmt.Errorf("%q was not sent%s, and will be tried again: %w", k.Path, where, err)))
		}
	}
}
