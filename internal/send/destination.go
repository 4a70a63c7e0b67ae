package send

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/room"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// A destination is a Target in a run. It outlives the connections to it, and any
// goroutine may use it.
type destination struct {
	target       Target
	pacer        *timing.Pacer
	party        *confirm.Party // nil unless its receivers answer
	room         *room.Room     // likewise
	finder       *rate.Finder   // nil unless its rate is to be found
	downPatience time.Duration
	emit         report.Emitter

	// Its links give up whatever they wait for when abandon is called.
	ctx     context.Context
	abandon context.CancelFunc

	mu        sync.Mutex
	dial      *dial     // the latest; nil once the destination is closed
	known     sizes     // of the latest link, or of a stand-in
	busyUntil time.Time // the transfers under way count as getting on until then
}

// A dial is an attempt to open a link.
type dial struct {
	done chan struct{}
	// One of these is set before done is closed.
	connection *connection
	err        error
}

// newDestination starts to dial.
func newDestination(ctx context.Context, index int, target Target, downPatience time.Duration, emit report.Emitter) *destination {
	d := &destination{target: target, pacer: timing.NewPacer(target.Goal.Rate, index), downPatience: downPatience, emit: emit}
	d.ctx, d.abandon = context.WithCancel(context.WithoutCancel(ctx))
	d.dial = d.startDial()
	return d
}

func (d *destination) startDial() *dial {
	attempt := &dial{done: make(chan struct{})}
	go func() {
		defer close(attempt.done)
		out, err := d.target.Dial(d.ctx)
		if err != nil {
			attempt.err = link.Mark(err, link.ErrUnavailable)
			return
		}
		attempt.connection = newConnection(out, d.target, d.downPatience, d.emit)
		d.mu.Lock()
		defer d.mu.Unlock()
		d.known = attempt.connection.sizes
	}()
	return attempt
}

// awaitDial returns the error of the latest dial, if that fails before ctx ends.
func (d *destination) awaitDial(ctx context.Context) error {
	_ = parallel.Await(ctx, d.dial.done) // a slow dial goes on
	if parallel.IsClosed(d.dial.done) {
		return d.dial.err
	}
	return nil
}

// warnOfRestart says why a transfer starts again.
func (d *destination) warnOfRestart(cause error) {
	d.emit(report.Warn(fmt.Errorf("the transfer to %s starts again: %w", d.target.Name, cause)))
}

// sizes returns those to plan with, also while there is no link.
func (d *destination) sizes() sizes {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dial != nil && parallel.IsClosed(d.dial.done) && d.dial.connection != nil {
		d.known = d.dial.connection.presentSizes()
	}
	if d.known != (sizes{}) {
		return d.known
	}
	standIn, err := d.target.StandIn()
	if err != nil { // the real link will fail in the same way, and must not narrow the others
		return sizes{maxDatagram: link.MaxMTU}
	}
	d.known = sizesOf(standIn)
	return d.known
}

// redial starts another dial if the last one has failed, and returns the latest.
func (d *destination) redial() *dial {
	d.mu.Lock()
	defer d.mu.Unlock()
	if parallel.IsClosed(d.dial.done) && d.dial.err != nil {
		d.dial = d.startDial()
	}
	return d.dial
}

// connect returns the open connection, and dials again if the last dial has failed.
func (d *destination) connect(ctx context.Context) (*connection, error) {
	attempt := d.redial()
	if err := parallel.Await(ctx, attempt.done); err != nil {
		return nil, err
	}
	return attempt.connection, attempt.err
}

// connected returns the open connection, or nil.
func (d *destination) connected() *connection {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dial == nil || !parallel.IsClosed(d.dial.done) {
		return nil
	}
	return d.dial.connection
}

// replace closes a connection that has failed, and dials again: the host's name or
// the route may have changed. A file looks its name up by itself.
func (d *destination) replace(failed *connection) {
	if failed.store != nil {
		return
	}
	_ = failed.close() // its failure has been reported
	d.mu.Lock()
	defer d.mu.Unlock()
	if parallel.IsClosed(d.dial.done) && d.dial.connection == failed {
		d.dial = d.startDial()
	}
}

// close may be called again.
func (d *destination) close() error {
	defer d.abandon()
	d.mu.Lock()
	attempt := d.dial
	d.dial = nil
	d.mu.Unlock()
	if attempt == nil {
		return nil
	}
	if !parallel.IsClosed(attempt.done) {
		d.abandon()
		<-attempt.done
	}
	if attempt.connection == nil {
		return nil
	}
	return attempt.connection.close()
}

// noteProgress says that a transfer has got on, and will not again for so long.
func (d *destination) noteProgress(pause time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if until := time.Now().Add(pause); until.After(d.busyUntil) {
		d.busyUntil = until
	}
}

func (d *destination) sinceProgress() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return max(time.Since(d.busyUntil), 0)
}
