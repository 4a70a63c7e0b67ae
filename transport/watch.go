package transport

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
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
// is refused is named in a Warning and tried again, and keeps no other back.
func (s *Sender) Watch(ctx context.Context, folder Folder, to ...Endpoint) error {
	return s.watch(ctx, realSurroundings(), folder, to...)
}

func (s *Sender) watch(ctx context.Context, world surroundings, folder Folder, to ...Endpoint) error {
	unwanted, malformed := glob.Compile(s.Exclude)
	if err := invalid(folder.check(), malformed, s.checkMirror(Input{}), s.checkSeries(), s.check(), s.checkDestinations(to)); err != nil {
		return err
	}
	public, release := serialize(&s.OnEvent)
	defer release()
	emit := publishing(public)

	mode := sendMode{budget: s.seriesBudget(send.FolderBudget), isSeries: true, isEndless: true, appends: true}
	run, err := s.open(ctx, world, mode, emit, to)
	if err != nil {
		return err
	}
	choice := s.watchOptions(world, folder, emit, to)
	choice.Unwanted = unwanted
	watched, err := watch.Open(choice)
	if err != nil {
		return errors.Join(err, run.Close())
	}

	abs, _ := filepath.Abs(folder.Dir) // Open has done the same
	destinations := run.Series(filepath.Base(abs), body.NoPiece)
	if s.Compress {
		destinations = series.Widened(destinations)
	}
	options := series.Options{Memory: mode.budget.Content, Grace: timing.StopGrace, Emit: emit}
	batches := series.NewFolder(watched, destinations, mode.budget.Content, emit)
	err = s.runSeries(ctx, batches, destinations, options)
	if closing := watched.Close(); closing != nil && errors.Is(err, ctx.Err()) { // being stopped is no failure
		return closing
	}
	return err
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
