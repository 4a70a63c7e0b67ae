package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/watch"
)

// A Folder is a directory to watch.
type Folder struct {
	Dir string
	// Settle is how long a file must be still. The default is 2 s. On Linux it must
	// also not be open for writing.
	Settle time.Duration
	// After its send, and any confirmation, a file that is unchanged is deleted or
	// moved into the directory MoveTo. By default it stays, and is remembered in
	// Dir/.par3cast.
	Delete bool
	MoveTo string
}

const (
	lookInterval = 250 * time.Millisecond
	// batchInterval lets files gather while a short batch is being stretched.
	batchInterval = 800 * time.Millisecond
	// stopGrace lets batches end that have all but arrived, so that they are not sent twice.
	stopGrace = 5 * time.Second
)

// Watch sends the files and links that appear in or below a folder, each once,
// until ctx ends; then it returns ctx's error. They go in batches, each a transfer
// with the folder's name for a label. A batch that fails is reported in a
// [Warning] and tried again.
func (s *Sender) Watch(ctx context.Context, folder Folder, to ...Endpoint) error {
	if folder.Dir == "" || folder.Settle < 0 || folder.Delete && folder.MoveTo != "" {
		return invalid(errors.New("a folder needs a directory, no negative time, and either deleting or moving"))
	} else if err := s.checkSeries(to); err != nil {
		return err
	}
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	abs, _ := filepath.Abs(folder.Dir)
	appending := *s
	appending.appends = true
	run, err := appending.beginSeries(work, filepath.Base(abs), false, to)
	if err != nil {
		return err
	}
	o := watch.Options{
		Dir: folder.Dir, Settle: cmp.Or(folder.Settle, 2*time.Second), Delete: folder.Delete, MoveTo: folder.MoveTo,
		OnWarning: func(message string) { run.emit(Warning{Message: message}) },
	}
	for _, e := range to {
		if e.link.File != "" {
			o.Ignore = append(o.Ignore, e.link.File)
		}
	}
	w := &watcher{series: run}
	if w.Folder, err = watch.Open(o); err != nil {
		return errors.Join(err, run.end())
	}
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(stopGrace):
			cancel()
		case <-work.Done():
		}
	})
	defer stop()
	if err = w.loop(ctx, work); err != nil {
		cancel()
	}
	return cmp.Or(err, run.end(), w.Close(), ctx.Err())
}

type watcher struct {
	*series
	*watch.Folder
	launched time.Time
}

func (w *watcher) loop(ctx, work context.Context) (err error) {
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	for err == nil && ctx.Err() == nil {
		w.Look()
		if w.hasRoom() && (w.underWay() == 0 || time.Since(w.launched) >= batchInterval) {
			err = w.sendBatch(work)
		}
		select {
		case <-ticker.C:
		case finish := <-w.finished:
			err = cmp.Or(err, finish())
		case <-ctx.Done():
		}
	}
	return err
}

// sendBatch reads the files first, so that one which goes away spoils it for no
// other. Only a file that comes alone may be too large for that.
func (w *watcher) sendBatch(ctx context.Context) error {
	taken, left := w.Take(w.portion()), map[string]bool{}
	files := source.Gather(w.Dir, taken, w.portion(), func(k source.Known, err error) {
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, source.ErrChanged) {
			w.emit(Warning{Message: "not sent: " + err.Error()})
		}
		left[k.Path] = true
		w.Failed(k)
	})
	if taken = slices.DeleteFunc(taken, func(k source.Known) bool { return left[k.Path] }); len(taken) == 0 {
		return nil
	}
	done := func(err error) error {
		switch {
		case err == nil:
			w.Sent(taken)
			return nil
		case errors.Is(err, ErrUntrusted) || errors.Is(err, errLinkFailed):
			return err
		case ctx.Err() == nil:
			w.emit(Warning{Message: fmt.Sprintf("a batch of %s, from %q on, will be tried again: %v", units.Count(int64(len(taken)), "file"), taken[0].Path, err)})
		}
		w.Failed(taken...)
		return nil
	}
	w.launched = time.Now()
	if err := w.launch(ctx, files, body.NoPiece, done); err != nil {
		return done(err)
	}
	return nil
}
