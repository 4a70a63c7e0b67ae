package transport

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send"
	"github.com/par3cast/par3cast/internal/send/feed"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
)

const defaultFlush = 50 * time.Millisecond

func (s *Sender) sendFeed(ctx context.Context, world surroundings, emit report.Emitter, messages <-chan []byte, to []Endpoint) error {
	if err := invalid(s.checkSeries()); err != nil {
		return err
	}
	if s.Rounds == Endless {
		return invalid(errors.New("a feed cannot be an endless carousel"))
	}
	mode := sendMode{budget: s.seriesBudget(send.PipeBudget), isSeries: true, isOrdered: true, isEndless: true, appends: true}
	totals := send.NewTotals(emit)
	run, err := s.open(ctx, world, mode, totals.Note, to)
	if err != nil {
		return err
	}
	totals.SetRun(run.ID())

	// The messages that wait and those under way each get a third. Each is a copy, and leaves garbage.
	memory := mode.budget.Content / 3
	destinations := run.Series("feed", body.FeedPiece)
	pieces := feed.New(ctx, messages, destinations, feed.Options{
		Run:    run.ID(),
		Flush:  cmp.Or(s.Flush, defaultFlush),
		Sheds:  s.Shed,
		Memory: memory,
		Emit:   emit,
	})
	sending, stop := outlast(ctx, timing.StopGrace)
	defer stop()
	err = s.runSeries(sending, pieces, destinations, series.Options{
		Memory:     memory,
		Overlap:    feed.Overlap,
		Messages:   pieces.Numbered,
		Emit:       emit,
		OnFinished: func(i int, _ bool) { totals.Finish(to[i].String()) },
	})
	dropped := pieces.Close()
	if err == nil || errors.Is(err, context.Canceled) {
		return errors.Join(dropped, ctx.Err())
	}
	return err
}

// outlast returns a context that ends so long after another.
func outlast(ctx context.Context, grace time.Duration) (_ context.Context, stop func()) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	unwatch := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(grace):
			cancel()
		case <-later.Done():
		}
	})
	return later, func() {
		unwatch()
		cancel()
	}
}
