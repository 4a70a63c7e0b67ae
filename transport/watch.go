package transport

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/send/catalogue"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/watch"
)

// A Folder is a directory to watch.
type Folder struct {
	Dir string
	// Settle is how long a file must be still. The default is 2 s. On Linux it must
	// also not be open for writing.
	Settle time.Duration
	// After its send to every destination, and any confirmation, a file that is
	// unchanged is deleted or moved into the directory MoveTo. By default it stays,
	// and is remembered in Dir/.par3cast.
	Delete bool
	MoveTo string
}

const defaultSettle = 2 * time.Second

func (f Folder) check() error {
	if f.Dir == "" || f.Settle < 0 || f.Delete && f.MoveTo != "" {
		return errors.New("a folder needs a directory, no negative time, and either deleting or moving")
	}
	return nil
}

// Watch sends the files and links that appear in or below a folder, each once,
// until ctx ends; then it returns ctx's error. They go in batches, each a transfer
// with the folder's name for a label. A file destination is added to.
//
// Each destination goes at its own pace. One that fails is reported in a [Warning]
// and tried again, and catches up when it works; only if it is the only one, and
// cannot be written to or is not trusted, does Watch return its error. A file that
// is refused is named in a Warning and tried again, and keeps no other back. Nor does a
// large one: files that are far smaller overtake it, and so do those of the Sender's First.
//
// With [Endless] Rounds the folder is a catalogue. What it holds at present goes round
// and round, one way, and small and new files most often.
func (s *Sender) Watch(ctx context.Context, folder Folder, to ...Endpoint) error {
	return s.watch(ctx, realSurroundings(), folder, to...)
}

func (s *Sender) watch(ctx context.Context, world surroundings, folder Folder, to ...Endpoint) error {
	unwanted, badUnwanted := glob.Compile(s.Exclude)
	first, badFirst := glob.Compile(s.First)
	err := invalid(folder.check(), badUnwanted, badFirst, s.checkMirror(Input{}), s.checkSeries(), s.check(),
		s.checkDestinations(to), s.checkCatalogue(folder, to))
	if err != nil {
		return err
	}
	public, release := serialize(&s.OnEvent)
	defer release()
	emit := publishing(public)

	mode := sendMode{budget: s.seriesBudget(send.FolderBudget), isSeries: true, isEndless: true, appends: true}
	options := series.Options{Memory: mode.budget.Content, Grace: timing.StopGrace, Emit: emit}
	choice := s.watchOptions(world, folder, emit, to)
	choice.Unwanted = unwanted
	choice.First = first
	if s.Rounds == Endless {
		mode.repeats = body.Catalogue
		options.Grace = 0
		choice.IsCatalogue = true
		choice.Destinations = 1 // all get the same
	}
	run, err := s.open(ctx, world, mode, emit, to)
	if err != nil {
		return err
	}
	watched, err := watch.Open(choice)
	if err != nil {
		return errors.Join(err, run.Close())
	}

	abs, _ := filepath.Abs(folder.Dir) // Open has done the same
	destinations := run.Series(filepath.Base(abs), body.NoPiece)
	if s.Compress {
		destinations = series.Widened(destinations)
	}
	var batches series.Source = series.NewFolder(watched, destinations, mode.budget.Content, emit)
	if choice.IsCatalogue {
		batches = catalogue.New(watched, destinations, emit)
	}
	err = s.runSeries(ctx, batches, destinations, options)
	if closing := watched.Close(); closing != nil && errors.Is(err, ctx.Err()) { // being stopped is no failure
		return closing
	}
	return err
}

func (s *Sender) checkCatalogue(folder Folder, to []Endpoint) error {
	switch {
	case s.Rounds != Endless:
	case folder.Delete || folder.MoveTo != "":
		return errors.New("a catalogue sends its files for ever, so it can neither delete nor move them")
	case slices.ContainsFunc(to, s.asks):
		return errors.New("a catalogue goes one way, to whoever listens: it takes no confirmations, and does not go over QUIC")
	}
	return nil
}

func (s *Sender) watchOptions(world surroundings, folder Folder, emit report.Emitter, to []Endpoint) watch.Options {
	o := watch.Options{
		Dir:          folder.Dir,
		Base:         s.Base,
		Settle:       cmp.Or(folder.Settle, defaultSettle),
		Destinations: len(to),
		Confirm:      s.Confirm,
		Delete:       folder.Delete,
		MoveTo:       folder.MoveTo,
		RescansOnly:  !world.notifications,
		OnWarning:    func(message string) { emit(report.Warning{Message: message}) },
	}
	for _, e := range to {
		if path := e.link.HostPath(); path != "" {
			o.Ignore = append(o.Ignore, path)
		}
		if !s.asks(e) {
			o.OneWay = true
		}
	}
	return o
}
