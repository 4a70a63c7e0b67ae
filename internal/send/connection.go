package send

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// sizes are what a plan must know of a link.
type sizes struct {
	maxDatagram, overhead int
	keys, keyBytes        int // the messages that go with each copy of the vital packets
}

func sizesOf(out link.Sender) sizes {
	s := sizes{maxDatagram: out.MaxDatagram(), overhead: out.Overhead()}
	if keyed := link.Find[link.Keyed](out); keyed != nil {
		for _, key := range keyed.Keys() {
			s.keys++
			s.keyBytes += len(key)
		}
	}
	return s
}

// errSendAgain marks a transfer that has not all left, on a link that works. It is to
// be planned and sent anew.
var errSendAgain = errors.New("the transfer must start again")

// A connection is an open link that any goroutine may write to.
type connection struct {
	name         string
	sizes        sizes
	downPatience time.Duration
	emit         report.Emitter

	out link.Sender
	// What only some links can do. Each is nil otherwise.
	keyed   link.Keyed
	session link.Session
	store   link.Store
	clock   link.Clock
	queue   link.Queue

	narrowedBy atomic.Int64 // how much of sizes.maxDatagram the link has lost since it was opened

	writers     atomic.Int32                   // the calls of write that have had their turn
	returns     atomic.Int64                   // the times that the interface has come back
	lastWrite   atomic.Pointer[time.Time]      // nil until there was one
	unreachable atomic.Pointer[error]          // why the session last gave up connecting
	lastAsked   atomic.Pointer[packetio.SetID] // whose answers may still be unread

	inUse  chan struct{} // holds a token while the link is in use, and guards the rest
	downAt time.Time     // zero while the interface works
	causes []string      // that were reported since then
	closed bool
}

func newConnection(out link.Sender, target Target, downPatience time.Duration, emit report.Emitter) *connection {
	return &connection{
		name:         target.Name,
		sizes:        sizesOf(out),
		downPatience: downPatience,
		emit:         emit,
		out:          out,
		keyed:        link.Find[link.Keyed](out),
		session:      link.Find[link.Session](out),
		store:        link.Find[link.Store](out),
		clock:        link.Find[link.Clock](out),
		queue:        link.Find[link.Queue](out),
		inUse:        make(chan struct{}, 1),
	}
}

// presentSizes returns what the link carries now.
func (c *connection) presentSizes() sizes {
	s := c.sizes
	s.maxDatagram -= int(c.narrowedBy.Load())
	return s
}

// peer returns the host or group that is written to, or nil.
func (c *connection) peer() net.Addr {
	if addressed := link.Find[link.Addressed](c.out); addressed != nil {
		return addressed.Peer()
	}
	return nil
}

// interfaceName returns nothing for a link that has no interface, or does not know it.
func (c *connection) interfaceName() string {
	if attached := link.Find[link.Attached](c.out); attached != nil {
		return attached.Interface()
	}
	return ""
}

// use runs a function while nobody else has the link.
func (c *connection) use(ctx context.Context, f func() error) error {
	select {
	case c.inUse <- struct{}{}:
		defer func() { <-c.inUse }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if c.closed {
		return link.Mark(net.ErrClosed, link.ErrUnavailable)
	}
	return f()
}

// keys are what recipients need to open the link's datagrams, and are as vital as any packet.
func (c *connection) keys() (messages []packets.Burst) {
	if c.keyed == nil {
		return nil
	}
	for _, message := range c.keyed.Keys() {
		messages = append(messages, packets.Burst{Bytes: message, Size: len(message), IsKey: true})
	}
	return messages
}

// wireBytes returns what a burst costs.
func (c *connection) wireBytes(b packets.Burst) int64 {
	return int64(len(b.Bytes)) + b.Count()*int64(c.sizes.overhead)
}

// write sends a burst in its turn, and gives it so much of the writer's time. It waits
// while the interface is dead, so that nothing counts as sent that was not.
func (c *connection) write(ctx context.Context, w *timing.Writer, b packets.Burst, length time.Duration) error {
	if err := c.awaitTurn(ctx, w, b, length); err != nil {
		return err
	}
	c.writers.Add(1)
	defer c.writers.Add(-1)
	for {
		downFor, err := c.tryWrite(ctx, b, c.trackInterface)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case !errors.Is(err, link.ErrDown):
			return c.explain(err)
		case c.downPatience > 0 && downFor >= c.downPatience:
			return fmt.Errorf("%w for %s: %w", link.ErrBroken, units.Duration(c.downPatience), err)
		}
		if err := w.Sleep(ctx, timing.DownRetry); err != nil {
			return err
		}
	}
}

// offer is write for a burst that may as well be lost.
func (c *connection) offer(ctx context.Context, w *timing.Writer, b packets.Burst) error {
	if err := c.awaitTurn(ctx, w, b, 0); err != nil {
		return err
	}
	_, err := c.tryWrite(ctx, b, c.trackOffer)
	return err
}

// trackOffer leaves it to a writer that waits to say that the interface is back, for one
// that takes a heartbeat may still refuse a block.
func (c *connection) trackOffer(writing error) (downFor time.Duration) {
	if writing == nil && c.writers.Load() > 0 {
		return 0
	}
	return c.trackInterface(writing)
}

func (c *connection) awaitTurn(ctx context.Context, w *timing.Writer, b packets.Burst, length time.Duration) error {
	if c.clock != nil {
		c.clock.Advance(length)
		return ctx.Err()
	}
	return w.AwaitTurn(ctx, c.wireBytes(b), length)
}

// explain gives a write's error its kind.
func (c *connection) explain(err error) error {
	switch {
	case errors.Is(err, link.ErrUnreachable):
		return fmt.Errorf("%w: %w", report.ErrUnconfirmed, err)
	case errors.Is(err, link.ErrNarrowed):
		return link.Mark(err, errSendAgain)
	case c.session != nil: // it words its own errors
		return link.Mark(err, link.ErrBroken)
	}
	return fmt.Errorf("%w: %w", link.ErrBroken, err)
}

// tryWrite writes once, and returns for how long the interface has been dead.
func (c *connection) tryWrite(ctx context.Context, b packets.Burst, track func(error) time.Duration) (downFor time.Duration, err error) {
	earlier := c.unreachable.Load()
	err = c.use(ctx, func() error {
		if latest := c.unreachable.Load(); latest != earlier { // we have waited through that attempt
			return *latest
		}
		var err error
		if b.IsKey {
			err = c.keyed.SendKey(b.Bytes)
		} else {
			err = c.out.Send(b.Bytes, b.Size)
		}
		c.lastWrite.Store(new(time.Now()))
		if errors.Is(err, link.ErrUnreachable) {
			c.unreachable.Store(new(err))
		}
		c.narrowedBy.Store(int64(c.sizes.maxDatagram - c.out.MaxDatagram()))
		if errors.Is(err, link.ErrNarrowed) {
			return err
		}
		downFor = track(err)
		return err
	})
	return downFor, err
}

// trackInterface reports when the interface dies, each new cause, and when it is back.
func (c *connection) trackInterface(writing error) (downFor time.Duration) {
	wasDown := !c.downAt.IsZero()
	if !errors.Is(writing, link.ErrDown) {
		if wasDown && writing == nil {
			c.returns.Add(1)
			outage := units.Duration(time.Since(c.downAt))
			c.emit(report.LinkUp{Message: fmt.Sprintf("sending to %s again, after %s", c.name, outage)})
		}
		c.downAt = time.Time{}
		return 0
	}
	cause := writing.Error()
	if wasDown && !slices.Contains(c.causes, cause) {
		c.causes = append(c.causes, cause)
		c.emit(report.Warn(fmt.Errorf("still cannot send to %s: %w", c.name, writing)))
	}
	if !wasDown {
		c.downAt = time.Now()
		c.causes = []string{cause}
		message := fmt.Sprintf("cannot send to %s, and waiting until that works again: %v", c.name, writing)
		c.emit(report.LinkDown{Message: message})
	}
	return time.Since(c.downAt)
}

// silence returns how long ago the last write was, and false if there was none.
func (c *connection) silence() (time.Duration, bool) {
	last := c.lastWrite.Load()
	if last == nil {
		return 0, false
	}
	return time.Since(*last), true
}

// setDialling says whether a write may connect.
func (c *connection) setDialling(allowed bool) {
	if c.session != nil {
		c.session.SetDialling(allowed)
	}
}

func (c *connection) traffic() link.Traffic {
	if c.session == nil {
		return link.Traffic{}
	}
	return c.session.Traffic()
}

// purges counts the times that datagrams were lost before they left this machine.
func (c *connection) purges() uint64 {
	if c.queue == nil {
		return 0
	}
	return c.queue.Purges()
}

// drain waits until what was written has left this machine. It fails if some was lost
// there, since the purges were last counted.
func (c *connection) drain(ctx context.Context, purgesBefore uint64) error {
	if c.queue == nil {
		return nil
	}
	if err := c.use(ctx, c.queue.Drain); err != nil {
		return err
	}
	if c.purges() != purgesBefore {
		return link.Mark(errors.New("the interface failed while datagrams waited in its queue"), errSendAgain)
	}
	return nil
}

// sync makes sure that what was written has really left.
func (c *connection) sync() error {
	if c.store == nil {
		return nil
	}
	return link.Mark(c.use(context.Background(), c.store.Sync), link.ErrBroken)
}

// close may be called again.
func (c *connection) close() error {
	c.setDialling(false)
	c.inUse <- struct{}{}
	defer func() { <-c.inUse }()
	if c.closed {
		return nil
	}
	c.closed = true
	return c.out.Close()
}
