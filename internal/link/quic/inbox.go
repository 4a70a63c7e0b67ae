package quic

import (
	"net"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/link"
)

// An inbox gathers datagrams from the goroutines of connections for one reader.
type inbox struct {
	datagrams chan link.Datagram
	batch     []link.Datagram
	closed    chan struct{}
	close     func()
}

func newInbox(capacity int) *inbox {
	in := &inbox{datagrams: make(chan link.Datagram, capacity), closed: make(chan struct{})}
	in.close = sync.OnceFunc(func() { close(in.closed) })
	return in
}

func (in *inbox) put(d link.Datagram) bool {
	select {
	case in.datagrams <- d:
		return true
	case <-in.closed:
		return false
	}
}

// take waits for a datagram, and returns all that are there.
func (in *inbox) take() ([]link.Datagram, error) {
	select {
	case first := <-in.datagrams:
		in.batch = append(in.batch[:0], first)
	case <-in.closed:
		return nil, net.ErrClosed
	}
	for range len(in.datagrams) {
		in.batch = append(in.batch, <-in.datagrams)
	}
	return in.batch, nil
}

// transportOn returns a QUIC transport that leaves c open.
func transportOn(c net.PacketConn) *quic.Transport {
	if _, ok := c.(*net.UDPConn); !ok {
		c = unbuffered{c}
	}
	return &quic.Transport{Conn: c}
}

// unbuffered keeps quic-go from logging that a connection has no buffers to set.
type unbuffered struct{ net.PacketConn }

func (unbuffered) SetReadBuffer(int) error  { return nil }
func (unbuffered) SetWriteBuffer(int) error { return nil }
