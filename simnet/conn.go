package simnet

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sort"
	"sync"
	"time"
)

const defaultReadBuffer = 64 << 20

// A Conn is a socket on a [Network]. Its addresses are [*net.UDPAddr].
type Conn struct {
	network *Network
	addr    netip.AddrPort

	mu                          sync.Mutex
	inFlight                    []arrival // by time, then by order of sending
	buffer                      []arrival
	buffered, bufferLimit       int
	overflows                   int64
	readDeadline, writeDeadline time.Time
	closed                      bool
	changed                     chan struct{} // if not nil, readers wait for it to close
}

var _ net.PacketConn = (*Conn)(nil)

type arrival struct {
	at       time.Time
	from     netip.AddrPort
	datagram []byte
}

func (c *Conn) expect(a arrival) {
	c.update(func() {
		i := sort.Search(len(c.inFlight), func(i int) bool { return c.inFlight[i].at.After(a.at) })
		c.inFlight = slices.Insert(c.inFlight, i, a)
		c.land()
	})
}

// update makes a change, and wakes the readers to look at it.
func (c *Conn) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// land moves the datagrams that have arrived into the buffer.
func (c *Conn) land() {
	for now := time.Now(); len(c.inFlight) > 0 && !c.inFlight[0].at.After(now); {
		a := pop(&c.inFlight)
		if c.buffered+len(a.datagram) > c.bufferLimit {
			c.overflows++
		} else {
			c.buffer = append(c.buffer, a)
			c.buffered += len(a.datagram)
		}
	}
}

func pop(queue *[]arrival) arrival {
	first := (*queue)[0]
	(*queue)[0] = arrival{} // frees the datagram
	*queue = (*queue)[1:]
	return first
}

// ReadFrom waits for a datagram. What does not fit in p is lost.
func (c *Conn) ReadFrom(p []byte) (int, net.Addr, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.usable("read", c.readDeadline); err != nil {
			return 0, nil, err
		}
		c.land()
		if len(c.buffer) > 0 {
			a := pop(&c.buffer)
			c.buffered -= len(a.datagram)
			return copy(p, a.datagram), net.UDPAddrFromAddrPort(a.from), nil
		}
		c.wait()
	}
}

// wait gives up the lock until something may have changed.
func (c *Conn) wait() {
	until := c.readDeadline
	if len(c.inFlight) > 0 && (until.IsZero() || c.inFlight[0].at.Before(until)) {
		until = c.inFlight[0].at
	}
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	if c.changed == nil {
		c.changed = make(chan struct{})
	}
	changed := c.changed
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-changed:
	case <-due:
	}
}

// WriteTo sends a datagram to a socket or a group. It never blocks, and says
// nothing of what becomes of the datagram.
func (c *Conn) WriteTo(p []byte, addr net.Addr) (int, error) {
	c.mu.Lock()
	err := c.usable("write", c.writeDeadline)
	c.mu.Unlock()
	if err != nil {
		return 0, err
	}
	udp, ok := addr.(*net.UDPAddr)
	if !ok || udp == nil {
		return 0, c.failure("write", errors.New("the address is not a *net.UDPAddr"))
	}
	to := udp.AddrPort()
	if err := c.network.send(c.addr, netip.AddrPortFrom(to.Addr().Unmap(), to.Port()), p); err != nil {
		return 0, c.failure("write", err)
	}
	return len(p), nil
}

func (c *Conn) usable(op string, deadline time.Time) error {
	switch {
	case c.closed:
		return c.failure(op, net.ErrClosed)
	case !deadline.IsZero() && !time.Now().Before(deadline):
		return c.failure(op, os.ErrDeadlineExceeded)
	}
	return nil
}

func (c *Conn) failure(op string, err error) error {
	return &net.OpError{Op: op, Net: "simnet", Source: c.LocalAddr(), Err: err}
}

// Close frees the address, leaves all groups and interrupts reads.
func (c *Conn) Close() (err error) {
	c.update(func() {
		err = c.usable("close", time.Time{})
		c.closed = true
		c.inFlight = nil
		c.buffer = nil
	})
	if err == nil {
		c.network.remove(c)
	}
	return err
}

// LocalAddr returns the socket's address.
func (c *Conn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.addr) }

// SetDeadline sets both deadlines.
func (c *Conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

// SetReadDeadline makes reads fail from t on, those that wait already too.
func (c *Conn) SetReadDeadline(t time.Time) error {
	c.update(func() { c.readDeadline = t })
	return nil
}

// SetWriteDeadline makes writes fail from t on.
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.update(func() { c.writeDeadline = t })
	return nil
}

// SetReadBuffer limits the bytes that wait to be read. The default is 64 MiB.
func (c *Conn) SetReadBuffer(bytes int) error {
	c.update(func() {
		c.land()
		c.bufferLimit = bytes
	})
	return nil
}

// Overflows counts the datagrams that arrived to a full read buffer.
func (c *Conn) Overflows() (n int64) {
	c.update(func() {
		c.land()
		n = c.overflows
	})
	return n
}
