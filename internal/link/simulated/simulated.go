// Package simulated is a one-way link in memory, with the faults of simnet and a
// clock of its own. It loses nothing by itself, however slow its reader is.
package simulated

import (
	"bytes"
	"io"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/simnet"
)

// A Sender is the link's near end. It carries what UDP over IPv4 would.
type Sender struct {
	now   time.Duration
	model *simnet.Model
	mtu   int
	far   *Receiver
}

// A Receiver is the far end. It comes to io.EOF when the Sender is closed.
type Receiver struct {
	batches chan []link.Datagram
	closed  chan struct{}
}

// New returns both ends.
func New(faults simnet.Link, seed uint64, mtu int) (*Sender, *Receiver) {
	far := &Receiver{batches: make(chan []link.Datagram, 16), closed: make(chan struct{})}
	return &Sender{model: simnet.NewModel(faults, seed), mtu: mtu, far: far}, far
}

// Advance implements link.Clock.
func (s *Sender) Advance(d time.Duration) { s.now += d }

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error {
	var arrived []link.Datagram
	for datagram := range slices.Chunk(bytes.Clone(batch), size) {
		s.model.Pass(s.now, datagram, s.Overhead(), func(_ time.Duration, data []byte) {
			arrived = append(arrived, link.Datagram{Data: data})
		})
	}
	if arrived != nil {
		select {
		case s.far.batches <- arrived:
		case <-s.far.closed:
		}
	}
	return nil
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.mtu - s.Overhead() }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return link.Headers(false) }

// Answers implements link.Sender. There is no way back.
func (s *Sender) Answers() link.Receiver { return nil }

// Close implements link.Sender.
func (s *Sender) Close() error {
	close(s.far.batches)
	return nil
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	select {
	case batch, ok := <-r.batches:
		if !ok {
			return nil, io.EOF
		}
		return batch, nil
	case <-r.closed:
		return nil, net.ErrClosed
	}
}

// Reply implements link.Receiver.
func (r *Receiver) Reply(net.Addr, []byte) error { return io.ErrClosedPipe }

// Drops implements link.Receiver.
func (r *Receiver) Drops() uint64 { return 0 }

// Close implements link.Receiver.
func (r *Receiver) Close() error {
	close(r.closed)
	return nil
}
