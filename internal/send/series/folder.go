package series

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/watch"
)

// A Folder is the Source that sends a watched folder's files in batches. Each
// destination gets batches of what it lacks, so one that was away catches up alone.
// A batch that only stragglers lack makes way for new files, and is sent again after them.
type Folder struct {
	folder   *watch.Folder
	to       []Destination
	largest  int64
	emit     report.Emitter
	launched []time.Time   // by destination
	hasNew   []atomic.Bool // likewise: files wait that no receiver there has got
	failure  error         // of the only destination
}

// NewFolder returns the Source for a folder that was opened for as many destinations.
// A batch of several files has up to largest bytes.
func NewFolder(folder *watch.Folder, to []Destination, largest int64, emit report.Emitter) *Folder {
	return &Folder{
		folder:   folder,
		to:       to,
		largest:  largest,
		emit:     emit,
		launched: make([]time.Time, len(to)),
		hasNew:   make([]atomic.Bool, len(to)),
	}
}

// Changed implements Source. Files take longer to settle than the next look does to come.
func (f *Folder) Changed() <-chan struct{} { return nil }

// Update implements Source.
func (f *Folder) Update() {
	f.folder.Look()
	for to := range f.to {
		f.hasNew[to].Store(f.folder.HasNew(to))
	}
}

func (f *Folder) pressureOn(to int) confirm.Pressure {
	if f.hasNew[to].Load() {
		return confirm.Queued
	}
	return confirm.Idle
}

// Ended implements Source. A folder has no end, unless its only destination is broken.
func (f *Folder) Ended(int) (bool, error) { return f.failure != nil, f.failure }

// Next implements Source. If the batch fits the memory, it is read first, so that a file
// which goes away spoils it for no other. Otherwise the batch then fails, and is split.
func (f *Folder) Next(to int, room Room) (Transfer, bool) {
	if room.Squeezed || room.UnderWay > 0 && time.Since(f.launched[to]) < timing.BatchInterval {
		return Transfer{}, false
	}
	batch := f.folder.Take(to, min(room.Bytes, f.largest))
	var inMemory int64
	for _, k := range batch {
		inMemory += k.Info.Size()
	}
	if inMemory > min(room.Memory, room.Bytes) {
		inMemory = 0
	}

	leftOut := map[string]bool{}
	files := f.folder.Gather(batch, inMemory, func(k source.Known, err error) {
		leftOut[k.Path] = true
		f.blame(to, k, err)
	})
	batch = slices.DeleteFunc(batch, func(k source.Known) bool { return leftOut[k.Path] })
	if len(batch) == 0 {
		return Transfer{}, false
	}

	f.launched[to] = time.Now()
	f.hasNew[to].Store(f.folder.HasNew(to))
	var confirmations []string
	return Transfer{
		Confirmed: func(receivers []string) { confirmations = receivers },
		Files:     files,
		Memory:    inMemory,
		Pressure:  func() confirm.Pressure { return f.pressureOn(to) },
		Done:      func(err error) { f.done(to, batch, confirmations, err) },
	}, true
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
