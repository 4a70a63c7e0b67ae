package transport

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/send/series"
)

func (s *Sender) sendPipe(ctx context.Context, world surroundings, emit report.Emitter, stream io.Reader, to []Endpoint) error {
	if err := invalid(s.checkSeries()); err != nil {
		return err
	}
	if s.Rounds == Endless {
		return invalid(errors.New("a pipe cannot be an endless carousel"))
	}
	if err := checkNotOverwritten(func(path string) bool { return readsFrom(stream, path) }, to); err != nil {
		return err
	}
	mode := sendMode{budget: s.seriesBudget(send.PipeBudget), isSeries: true, isOrdered: true}
	totals := send.NewTotals(emit)
	run, err := s.open(ctx, world, mode, totals.Note, to)
	if err != nil {
		return err
	}
	totals.SetRun(run.ID())

	reading, stopReading := context.WithCancel(ctx)
	defer stopReading()
	destinations := run.Series("stdin", body.MorePieces)
	digested := send.NewDigestedStream(stream)
	if s.RecordFiles {
		stream = digested
	}
	if s.Compress {
		destinations = series.Widened(destinations)
	}
	pipe := series.NewPipe(reading, run.ID(), stream, destinations, mode.budget.Content)
	finish := func(i int, hasStragglers bool) {
		if s.RecordFiles && !hasStragglers {
			totals.Record(to[i].String(), digested)
		}
		totals.Finish(to[i].String())
	}
	err = s.runSeries(ctx, pipe, destinations, series.Options{Emit: emit, OnFinished: finish})
	if unread := pipe.Err(); unread != nil { // it has ended every destination
		return unread
	}
	return err
}

// readsFrom reports whether a stream is the regular file at path.
func readsFrom(stream io.Reader, path string) bool {
	file, isFile := stream.(fs.File)
	if !isFile {
		return false
	}
	read, err := file.Stat()
	if err != nil || !read.Mode().IsRegular() {
		return false
	}
	written, err := os.Stat(path)
	return err == nil && os.SameFile(read, written)
}
