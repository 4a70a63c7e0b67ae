package series

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// Options configure Run.
type Options struct {
	// Memory bounds the content that transfers bring, over all destinations.
	Memory int64
	// Overlap, if not zero, stands in for MostOverlapping.
	Overlap int
	// Grace is how long transfers under way go on after the context has ended.
	Grace time.Duration
	Emit  report.Emitter
	// Messages, if set, counts those that a feed has numbered. The last heartbeat tells of them all.
	Messages func() uint64
	// OnFinished, if set, is told of each destination that has got the whole series, stragglers aside.
	OnFinished func(to int, hasStragglers bool)
}

// Run sends a source's transfers until every destination's series is over, or ctx
// ends. The error joins those of the destinations; without any, it is that of ctx.
func Run(ctx context.Context, source Source, to []Destination, o Options) error {
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	d := &driver{options: o, source: source, results: make(chan result, len(to)*(Seats+o.Overlap))}
	for i, destination := range to {
		d.lanes = append(d.lanes, newLane(work, i, destination, cmp.Or(o.Overlap, MostOverlapping)))
	}
	d.drive(ctx, cancel)

	var errs []error
	for _, l := range d.lanes {
		errs = append(errs, d.named(l, l.failure))
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	if slices.ContainsFunc(d.lanes, func(l *lane) bool { return l.interrupted }) {
		return ctx.Err()
	}
	return nil
}

// A driver is the one goroutine that decides. Each transfer, and the end of each
// destination, runs in another, and comes back as a result.
type driver struct {
	options Options
	source  Source
	lanes   []*lane
	results chan result
}

// A result is that of a transfer, or without one, that of ending the lane.
type result struct {
	lane   *lane
	flight *flight
	err    error
}

func (d *driver) drive(ctx context.Context, cancelWork func()) {
	ticker := time.NewTicker(timing.Look)
	defer ticker.Stop()
	stopping := ctx.Done()
	for {
		timing.Settle()
		if stopping != nil && ctx.Err() != nil {
			stopping = nil
			d.interrupt()
			defer time.AfterFunc(d.options.Grace, cancelWork).Stop()
		}
		d.step()
		if !slices.ContainsFunc(d.lanes, func(l *lane) bool { return l.state != ended }) {
			return
		}
		select {
		case r := <-d.results:
			timing.Settle()
			d.take(r)
		case <-d.source.Changed():
		case <-ticker.C:
		case <-stopping:
		}
	}
}

func (d *driver) interrupt() {
	for _, l := range d.lanes {
		if l.state == running {
			l.state = draining
			l.interrupted = true
		}
	}
}

// step takes the results that wait, and moves each lane on.
func (d *driver) step() {
	for len(d.results) > 0 {
		d.take(<-d.results)
	}
	d.source.Update()
	for _, l := range d.lanes {
		l.cancelWithdrawn()
		for level := range Levels {
			d.fill(l, level)
		}
		if l.state == draining && len(l.flights) == 0 {
			d.sayFarewell(l)
		}
	}
}

func (d *driver) sayFarewell(l *lane) {
	l.state = ending
	if d.options.Messages != nil {
		l.position.skipTo(d.options.Messages())
	}
	go func() { d.results <- result{lane: l, err: l.to.End()} }()
}

// fill starts transfers while a level has room and the source has any.
func (d *driver) fill(l *lane, level int) {
	for {
		d.checkEnded(l)
		if l.state != running {
			return
		}
		room, ok := l.room(level, d.options.Memory/int64(len(d.lanes)))
		if !ok {
			return
		}
		t, ok := d.source.Next(l.index, room)
		if !ok {
			return
		}
		d.launch(l, l.newFlight(t, level))
	}
}

// checkEnded stops a lane whose series is over.
func (d *driver) checkEnded(l *lane) {
	if l.state != running {
		return
	}
	over, failure := d.source.Ended(l.index)
	if !over {
		return
	}
	l.state = draining
	if failure == nil {
		return
	}
	l.failure = failure
	l.cancel()
	if slices.ContainsFunc(d.lanes, d.goesOn) && !confirm.IsPartial(failure) {
		d.options.Emit(report.Warn(fmt.Errorf("going on without %w", d.named(l, failure))))
	}
}

func (d *driver) goesOn(l *lane) bool {
	over, _ := d.source.Ended(l.index)
	return l.state == running && !over
}

func (d *driver) launch(l *lane, f *flight) {
	planned, err := l.to.Plan(f.transfer, f.slot)
	if err != nil {
		f.transfer.Done(link.Mark(err, ErrUnfit))
		return
	}
	ctx, cancel := context.WithCancel(l.ctx)
	f.cancel = cancel
	f.share = planned.Share
	l.add(f)
	go func() { d.results <- result{lane: l, flight: f, err: planned.Send(ctx)} }()
}

func (d *driver) take(r result) {
	l := r.lane
	if r.flight == nil {
		d.finish(l, r.err)
		return
	}
	l.remove(r.flight)
	r.flight.transfer.Done(r.err)
	d.checkEnded(l)
	switch {
	case l.state != running:
	case r.err == nil || errors.Is(r.err, report.ErrRefused) || confirm.IsPartial(r.err):
		if hadFailed := l.resume(); hadFailed {
			d.options.Emit(report.Warning{Message: fmt.Sprintf("%v takes transfers again", l.to)})
		}
	case IsDestinationFailure(r.err):
		if isNews := l.rest(r.err); isNews {
			d.options.Emit(report.Warn(fmt.Errorf("%v takes nothing for now, and will be tried again: %w", l.to, r.err)))
		}
	}
}

func (d *driver) finish(l *lane, closing error) {
	l.state = ended
	l.cancel()
	if l.failure == nil {
		l.failure = closing
	}
	isWhole := l.failure == nil || confirm.IsPartial(l.failure)
	if isWhole && !l.interrupted && d.options.OnFinished != nil {
		d.options.OnFinished(l.index, l.failure != nil)
	}
}

// named says whose an error is, if there are several destinations.
func (d *driver) named(l *lane, err error) error {
	if err == nil || len(d.lanes) == 1 {
		return err
	}
	return fmt.Errorf("%v: %w", l.to, err)
}

// ErrUnfit marks the failure of a transfer that could not be planned. The same one would fail again.
var ErrUnfit = errors.New("the transfer cannot be planned")

// IsDestinationFailure reports whether any other transfer would have failed as well.
func IsDestinationFailure(err error) bool {
	return link.IsFailure(err) || errors.Is(err, report.ErrUnconfirmed) && !confirm.IsPartial(err)
}
