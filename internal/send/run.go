// Package send puts transfers on the wire.
//
// A [Run] is one call of a sender. It opens a destination for each [Target], and
// sends either one transfer to them all ([Run.Send]), or lends them to package
// series ([Run.Series]). A block travels like this:
//
//	transfer     lays the files out, hashes them and packs the index, once for all its routes
//	route        the transfer's plan and vital packets for one destination
//	transmitter  follows that plan, and then repairs what is asked for
//	destination  opens the link, and again after a failure; has the one pacer
//	connection   the open link: one write at a time, and none lost to a dead interface
//
// One destination is one unit of failure: nothing here makes one wait for another.
package send

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/room"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// Endless is the number of rounds of a carousel that runs until it is cancelled.
const Endless = -1

// DefaultRate is in bits a second.
const DefaultRate = 90e6

// Settings hold for all transfers of a run. They have been checked, and have no defaults.
type Settings struct {
	Dialect       packetio.Dialect
	Code          codec.Code
	Name, Comment string
	Rounds        int
	TopUp         TopUp
	Signer        *keys.Identity // nil if transfers are not signed

	// Confirm is how many receivers must confirm, at the destinations that have no
	// congestion control. The others have one receiver each.
	Confirm int
	// Patience is how long to wait for answers, and DownPatience for a dead interface.
	// For that, zero is for ever.
	Patience, DownPatience time.Duration
	// Wait is how long a transfer holds its blocks back until the receivers have answered.
	Wait time.Duration
	// CallsAll says that all are asked meanwhile, and never only a sample of a crowd.
	CallsAll bool
	// RecordsFiles says that each file is reported when it has left.
	RecordsFiles bool
	// OnAnswer, if set, is told of each answer, by any goroutine.
	OnAnswer func(a body.Answer, host string)
	// LeastRate is that below which a receiver does not hold back the others.
	LeastRate float64

	// IsSeries says that the run will be a series.
	IsSeries bool
	// Heartbeat is the time between its beats: zero for what suits the rate, or [body.Endless].
	Heartbeat time.Duration
	// Repeats says what kind of series it is, if its transfers come again.
	Repeats body.RepeatKind
	// IsEndless says that it has no end, and so waits for a link that is not there yet.
	IsEndless bool
	Budget    Budget
}

// A Target says how to reach a destination.
type Target struct {
	Name   string
	Traits link.Traits
	Goal   plan.Goal
	// Asks says that its receivers are to answer, and Awaited that someone may be
	// waiting there while nothing is sent.
	Asks, Awaited bool
	// FindsRate says that their answers set the rate, and that the Goal's is only its limit.
	FindsRate bool

	// Dial opens its link, which works until ctx ends. It transmits nothing.
	Dial func(ctx context.Context) (link.Sender, error)
	// StandIn returns a link that only states the sizes which the real one will allow.
	StandIn func() (link.Sender, error)
}

// A Run is one call of a sender. One goroutine uses it.
type Run struct {
	id           uint64
	settings     Settings
	random       *rand.Rand
	emit         report.Emitter
	destinations []*destination
}

// NewRun returns a run without destinations.
func NewRun(settings Settings, random *rand.Rand, emit report.Emitter) *Run {
	return &Run{id: random.Uint64(), settings: settings, random: random, emit: emit}
}

// ID tells the run from all others.
func (r *Run) ID() uint64 { return r.id }

// Open starts to open the destinations, and fails if none can be. It transmits nothing.
// One that fails or is slow to open says so when it gets a transfer.
func (r *Run) Open(ctx context.Context, targets []Target) error {
	shared := confirm.NewTally(r.settings.Confirm, r.settings.IsSeries)
	for i, target := range targets {
		d := newDestination(ctx, i, target, r.settings.DownPatience, r.emit)
		if target.Traits.ControlsCongestion {
			d.party = confirm.NewTally(1, r.settings.IsSeries).Join()
		} else if target.Asks {
			d.party = shared.Join()
		}
		if d.party != nil {
			d.room = room.New(target.Name, r.settings.Confirm)
		}
		if target.FindsRate {
			d.finder = rate.NewFinder(rate.Options{
				Least:    r.settings.LeastRate,
				Most:     target.Goal.Rate,
				Expected: r.settings.Confirm,
				Spread:   timing.AnswerWindow(r.settings.Confirm),
			})
		}
		r.destinations = append(r.destinations, d)
	}

	waiting := ctx
	if len(targets) > 1 {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, timing.Opening)
		defer cancel()
	}
	err := r.awaitDials(waiting)
	if r.settings.IsEndless && errors.Is(err, link.ErrDown) && ctx.Err() == nil {
		err = r.awaitAnyLink(ctx, err)
	}
	if ctx.Err() != nil {
		err = ctx.Err()
	}
	if err != nil {
		return errors.Join(err, r.Close())
	}
	return nil
}

// awaitDials fails if the dial of every destination does before ctx ends.
func (r *Run) awaitDials(ctx context.Context) error {
	var failures []error
	for _, d := range r.destinations {
		if err := d.awaitDial(ctx); err != nil {
			failures = append(failures, r.named(d, err))
		}
	}
	if len(failures) < len(r.destinations) {
		return nil
	}
	return errors.Join(failures...)
}

// awaitAnyLink dials until a destination opens. A service may start before its network.
func (r *Run) awaitAnyLink(ctx context.Context, err error) error {
	r.emit(report.LinkDown{Message: fmt.Sprintf("cannot send yet, and waiting until that works: %v", err)})
	start := time.Now()
	for errors.Is(err, link.ErrDown) {
		if patience := r.settings.DownPatience; patience > 0 && time.Since(start) >= patience {
			return fmt.Errorf("%w for %s: %w", link.ErrBroken, units.Duration(patience), err)
		}
		select {
		case <-time.After(timing.FirstRest):
		case <-ctx.Done():
			return ctx.Err()
		}
		for _, d := range r.destinations {
			d.redial()
		}
		err = r.awaitDials(ctx)
	}
	if err == nil && ctx.Err() == nil {
		r.emit(report.LinkUp{Message: "sending, after " + units.Duration(time.Since(start))})
	}
	return err
}

// Close closes the destinations that are still open.
func (r *Run) Close() error {
	var errs []error
	for _, d := range r.destinations {
		errs = append(errs, r.named(d, d.close()))
	}
	return errors.Join(errs...)
}

// named says whose an error is, if there are several destinations.
func (r *Run) named(d *destination, err error) error {
	if err == nil || len(r.destinations) == 1 {
		return err
	}
	return fmt.Errorf("%s: %w", d.target.Name, err)
}

// narrowest returns the destination that bounds the block size. All get the same, so
// that the same files are the same set everywhere.
func (r *Run) narrowest() *destination {
	return slices.MinFunc(r.destinations, func(a, b *destination) int { return a.sizes().maxDatagram - b.sizes().maxDatagram })
}

func (r *Run) planner() planner {
	narrowest := r.narrowest()
	return planner{
		settings:    r.settings,
		run:         r.id,
		maxDatagram: narrowest.sizes().maxDatagram,
		narrowest:   narrowest.target.Name,
		random:      r.random,
		emit:        r.emit,
	}
}

// Plan returns what Send would cost and survive at the first destination.
func (r *Run) Plan(files *source.Files) (report.Plan, error) {
	t, err := r.planner().plan(files, place{label: files.Label}, r.destinations)
	if err != nil {
		return report.Plan{}, err
	}
	return t.routes[0].summary(), nil
}

// Send sends the run's one transfer to each destination, all at once and from one
// encoding. The error joins theirs.
func (r *Run) Send(ctx context.Context, files *source.Files) error {
	budget := r.settings.Budget
	reading := chooseReading(files, budget.Content, r.settings.Rounds)
	if reading.ahead == 0 {
		files.Keep(budget.Content)
	}
	for _, d := range r.destinations {
		defer context.AfterFunc(ctx, d.abandon)()
	}
	encoder := packets.NewEncoder(budget.Workspace, budget.Rows)
	var errs []error
	for to := r.destinations; len(to) > 0; {
		t, err := r.planner().plan(files, place{label: files.Label}, to)
		if err != nil {
			return errors.Join(append(errs, err)...)
		}
		t.reading = reading
		to, err = r.sendOnce(ctx, t, encoder)
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// sendOnce sends a transfer on its routes, and returns the destinations for which it must be
// planned anew. An endless carousel then starts again everywhere, since none would make way.
func (r *Run) sendOnce(ctx context.Context, t *transfer, encoder *packets.Encoder) (again []*destination, _ error) {
	queued := r.settings.Budget.Packets / int64(len(r.destinations))
	isEndless := r.settings.Rounds == Endless
	attempt, restart := context.WithCancelCause(ctx)
	defer restart(nil)
	var mu sync.Mutex
	err := t.send(attempt, encoder, func(ctx context.Context, to *route, c *content) error {
		d := to.destination
		err := r.sendUntilItWorks(ctx, to, c, queued)
		if errors.Is(err, errSendAgain) {
			d.warnOfRestart(err)
			if isEndless {
				restart(errSendAgain)
			}
		}
		if startsAgain(ctx, err) {
			mu.Lock()
			defer mu.Unlock()
			again = append(again, d)
			return nil
		}
		if err != nil && ctx.Err() == nil && len(r.destinations) > 1 && isEndless {
			r.emit(report.Warn(fmt.Errorf("going on without %w", r.named(d, err))))
		}
		return r.named(d, err)
	})
	return again, err
}

// sendUntilItWorks sends on a route. While a carousel goes round for ever elsewhere,
// a destination that fails is tried again.
func (r *Run) sendUntilItWorks(ctx context.Context, to *route, c *content, queued int64) error {
	d := to.destination
	goesOnElsewhere := r.settings.Rounds == Endless && slices.ContainsFunc(r.destinations, func(other *destination) bool {
		return other != d && !other.target.Asks
	})
	for rest := time.Duration(0); ; {
		err := transmit(ctx, to, c, transmitOptions{queued: queued, closes: !goesOnElsewhere, emit: r.emit})
		if !goesOnElsewhere || !link.IsFailure(err) || ctx.Err() != nil {
			return err
		}
		if rest == 0 {
			r.emit(report.Warn(fmt.Errorf("the carousel goes on, and will try %s again: %w", d.target.Name, err)))
		}
		rest = timing.Rest(rest)
		select {
		case <-time.After(rest):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
