// Package catalogue sends what a folder holds at present, round and round.
//
// The files are kept in items: a large one alone, and small ones together. An item is the same
// set each time round, so a receiver that has it passes it over. When one of its files changes
// or goes, it is withdrawn, and the rest become a new item. Each destination has a [rota], which
// says which item goes next.
package catalogue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/watch"
)

// retryAfter is how long a file that could not be sent stays off the air, unless it changes.
const retryAfter = 30 * time.Second

// A Catalogue is a [series.Source].
type Catalogue struct {
	folder  *watch.Folder
	shelf   *shelf
	rotas   []*rota // by destination
	emit    report.Emitter
	blamed  map[string]bool // the paths that have had a warning
	failure error           // of the only destination
}

// New returns the Source for a folder that was opened as a catalogue.
func New(folder *watch.Folder, to []series.Destination, emit report.Emitter) *Catalogue {
	c := &Catalogue{folder: folder, emit: emit, blamed: map[string]bool{}}
	slowest := to[0].Capacity().Rate
	for _, d := range to {
		c.rotas = append(c.rotas, newRota(d.Capacity().Rate))
		slowest = min(slowest, d.Capacity().Rate)
	}
	c.shelf = newShelf(slowest)
	folder.OnGone = func(path string) {
		c.shelf.remove(path)
		delete(c.blamed, path)
	}
	return c
}

// Changed implements [series.Source]. Files take longer to settle than the next look does to come.
func (c *Catalogue) Changed() <-chan struct{} { return nil }

// Update implements [series.Source].
func (c *Catalogue) Update() {
	c.folder.Look()
	var arrivals []file
	for {
		const all = 1 << 62
		settled := c.folder.Take(0, all, watch.Any)
		if len(settled) == 0 {
			break
		}
		for _, k := range settled {
			arrivals = append(arrivals, file{Known: k, isFirst: c.folder.IsFirst(k)})
		}
		c.folder.Keep(settled)
	}
	if hasChanged := c.shelf.restock(arrivals); hasChanged {
		for _, r := range c.rotas {
			r.follow(c.shelf.items)
		}
	}
}

// Ended implements [series.Source]. A catalogue has no end, unless its only destination is broken.
func (c *Catalogue) Ended(int) (bool, error) { return c.failure != nil, c.failure }

// Next implements [series.Source].
func (c *Catalogue) Next(to int, room series.Room) (series.Transfer, bool) {
	if room.Squeezed {
		return series.Transfer{}, false
	}
	r := c.rotas[to]
	slot := r.next(room.Level)
	if slot == nil {
		return series.Transfer{}, false
	}
	it := slot.item
	known := it.known()
	files, inMemory := series.Gather(c.folder, &known, room, c.blame)
	if it.isWithdrawn {
		return series.Transfer{}, false
	}
	files.ForgetDirectoryTimes()

	t := series.Transfer{
		Files:       files,
		Repeat:      body.Repeat{Kind: body.Catalogue, Again: r.again(slot), Issued: it.issued},
		Round:       slot.rounds,
		Memory:      inMemory,
		IsWithdrawn: func() bool { return it.isWithdrawn },
		Done: func(err error) {
			r.end(slot, err == nil)
			c.judge(it, err)
		},
	}
	if slot.rounds > 0 {
		t.Emit = c.emitTrouble
	}
	r.begin(slot, room.Level)
	return t, true
}

// emitTrouble leaves out what was said when an item first went round.
func (c *Catalogue) emitTrouble(e report.Event) {
	switch e.(type) {
	case report.Plan, report.Progress, report.Sent, report.SentFile:
	default:
		c.emit(e)
	}
}

// judge takes the result of an item's transfer.
func (c *Catalogue) judge(it *item, err error) {
	switch {
	case err == nil || it.isWithdrawn || errors.Is(err, context.Canceled):
	case series.IsDestinationFailure(err):
		if len(c.rotas) == 1 && errors.Is(err, link.ErrBroken) && !errors.Is(err, link.ErrUnavailable) {
			c.failure = err
		}
	default:
		culprits := slices.DeleteFunc(it.known(), c.folder.IsUnchanged)
		if len(culprits) == 0 {
			culprits = it.known()
		}
		for _, k := range culprits {
			c.blame(k, err)
		}
	}
}

// blame takes a file off the air for a while, and says so once.
func (c *Catalogue) blame(k source.Known, err error) {
	isAtFault := c.folder.IsUnchanged(k) // otherwise it comes again as any changed file does
	if isAtFault && !c.blamed[k.Path] {
		c.emit(report.Warn(fmt.Errorf("%q is not being sent, and will be tried again: %w", k.Path, err)))
	}
	c.folder.Return(k, retryAfter)
	if isAtFault {
		c.blamed[k.Path] = true
	}
}
