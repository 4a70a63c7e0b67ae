package send

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/packetio"
)

// A listener is the goroutine that reads a transmitter's answers. It stops while another transfer has the floor.
type listener struct {
	group  *errgroup.Group
	listen func(context.Context) error
	stop   func() // returns when it has stopped
}

func (l *listener) start(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	l.stop = func() {
		cancel()
		<-stopped
	}
	l.group.Go(func() error {
		defer close(stopped)
		defer cancel()
		if err := l.listen(ctx); !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	})
}

// listen reads answers until ctx ends, and returns early if one ends the route.
func (t *transmitter) listen(ctx context.Context) error {
	set := t.route.vitals.Set.ID
	if last := t.conn.lastAsked.Swap(&set); last != nil && *last == set {
		t.repair.freshFrom = time.Now().Add(timing.LeftOver)
	}
	answers := t.conn.out.Answers()
	closed := make(chan struct{})
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() {
		defer close(closed)
		_ = answers.Close() // only to interrupt Receive
	})
	defer func() {
		cancel()
		<-closed
	}()

	for {
		datagrams, err := answers.Receive()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			return link.Mark(fmt.Errorf("cannot read the answers: %w", err), link.ErrUnavailable)
		}
		timing.Settle() // the transmitter may have woken at the same instant
		for _, d := range datagrams {
			if err := t.takeAnswer(d); err != nil {
				return err
			}
		}
	}
}

func (t *transmitter) takeAnswer(d link.Datagram) error {
	set := t.route.vitals.Set
	run := t.route.vitals.Announcement.Run
	p, _, _ := packetio.Parse(d.Data, set.Dialect) // a damaged one has no type
	a, malformed := body.ParseAnswer(p)
	if isOurs := malformed == nil && p.Type() == body.TypeAnswer && a.Run == run; !isOurs {
		return nil
	}
	if p.Set() == set.ID && a.Status == body.Refused && time.Now().Before(t.repair.freshFrom) {
		return nil
	}
	if t.route.onAnswer != nil {
		t.route.onAnswer(a, confirm.HostOf(d.From))
	}
	if p.Set() != set.ID {
		t.repair.ledger.NoteLate(a, d.From)
		return nil
	}

	if a.WantsIndex {
		t.content.hurry()
	}
	if finder := t.route.destination.finder; finder != nil {
		r := reportOf(a)
		r.HasEnough = r.HasEnough || t.repair.ledger.IsOut(a, d.From)
		finder.Take(r, time.Now())
	}
	news := t.repair.ledger.Note(a, d.From, time.Now())
	if news.Progress {
		t.route.destination.noteProgress(0)
	}
	switch {
	case news.Final:
		return news.Refusal
	case news.Refusal != nil:
		message := fmt.Sprintf("the receiver at %s refused the transfer: %q", news.Receiver, news.Refusal.Reason)
		t.emit(report.Warning{Message: message, Err: news.Refusal})
	case news.Reservation != "":
		message := fmt.Sprintf("the receiver at %s has confirmed, but did not store everything: %q", news.Receiver, news.Reservation)
		t.emit(report.Warning{Message: message})
	}
	return nil
}
