// Package packetconn makes links of any net.PacketConn. They leave it open.
package packetconn

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

// A Sender is a link.Sender to one address.
type Sender struct {
	conn net.PacketConn
	to   net.Addr
	mtu  int
}

// NewSender returns a link whose IP packets have at most mtu bytes.
func NewSender(c net.PacketConn, to net.Addr, mtu int) *Sender {
	return &Sender{conn: c, to: to, mtu: mtu}
}

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error {
	for datagram := range slices.Chunk(batch, size) {
		if _, err := s.conn.WriteTo(datagram, s.to); err != nil {
			return err
		}
	}
	return nil
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.mtu - s.Overhead() }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int {
	udp, ok := s.to.(*net.UDPAddr)
	return link.Headers(ok && udp.IP.To4() == nil)
}

// Answers implements link.Sender.
func (s *Sender) Answers() link.Receiver { return NewReceiver(s.conn) }

// Close implements link.Sender.
func (s *Sender) Close() error { return nil }

// A Receiver is a link.Receiver. It takes over the connection's read deadline.
type Receiver struct {
	conn  net.PacketConn
	buf   []byte
	batch [1]link.Datagram

	reading sync.Mutex
	closed  chan struct{}
}

// NewReceiver returns a link that reads from c.
func NewReceiver(c net.PacketConn) *Receiver {
	return &Receiver{conn: c, buf: make([]byte, link.MaxMTU), closed: make(chan struct{})}
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	if r.isClosed() {
		return nil, net.ErrClosed
	}
	n, from, err := r.conn.ReadFrom(r.buf)
	switch {
	case r.isClosed():
		return nil, net.ErrClosed
	case err != nil:
		return nil, err
	}
	r.batch[0] = link.Datagram{Data: r.buf[:n], From: from}
	return r.batch[:], nil
}

// Reply implements link.Receiver.
func (r *Receiver) Reply(to net.Addr, datagram []byte) error {
	_, err := r.conn.WriteTo(datagram, to)
	return err
}

func (r *Receiver) isClosed() bool {
	select {
	case <-r.closed:
		return true
	default:
		return false
	}
}

// Drops implements link.Receiver. A net.PacketConn does not tell of any.
func (r *Receiver) Drops() uint64 { return 0 }

// Close interrupts Receive, and leaves the connection without a read deadline.
func (r *Receiver) Close() error {
	close(r.closed)
	if err := r.conn.SetReadDeadline(time.Unix(1, 0)); err != nil {
		return err
	}
	r.reading.Lock()
	defer r.reading.Unlock()
	return r.conn.SetReadDeadline(time.Time{})
}
