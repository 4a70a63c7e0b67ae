package open

import (
	"errors"
	"fmt"
	"net"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// usualMTUs are tried in turn where the system does not say what a path carries: those
// of Ethernet, of most tunnels, and the least of IPv6 and of IPv4.
var usualMTUs = []int{link.DefaultMTU, 1400, 1280, link.MinMTU}

// routed is a link over a network, which may go away, come back or narrow. It gives
// each error of a write its kind.
type routed struct {
	link.Sender
	mtu     int
	pathMTU func() int // the most that the path is known to carry
	// fragment, if set, sends the datagrams that have become too large.
	fragment func(batch []byte, size int) error
}

func newRouted(out link.Sender, pathMTU func() int) *routed {
	return &routed{Sender: out, mtu: out.MaxDatagram() + out.Overhead(), pathMTU: pathMTU}
}

func (r *routed) Unwrap() link.Sender { return r.Sender }

func (r *routed) MaxDatagram() int { return r.mtu - r.Overhead() }

func (r *routed) Send(batch []byte, size int) error {
	err := r.classify(r.Sender.Send(batch, size), size)
	if r.fragment != nil && errors.Is(err, link.ErrNarrowed) {
		return r.classify(r.fragment(batch, size), size)
	}
	return err
}

func (r *routed) classify(err error, size int) error {
	if err == nil || errors.Is(err, link.ErrDown) {
		return err
	}
	switch udp.FaultOf(err) {
	case udp.Final:
		return err
	case udp.TooLarge:
		return r.narrow(size+r.Overhead(), err)
	default:
		return link.Mark(udp.Explain(err), link.ErrDown)
	}
}

// narrow lowers the MTU below that of a packet which was too large.
func (r *routed) narrow(refused int, cause error) error {
	r.mtu = min(r.mtu, max(r.pathMTU(), link.MinMTU))
	for _, usual := range usualMTUs {
		if r.mtu >= refused {
			r.mtu = min(r.mtu, usual)
		}
	}
	if r.mtu >= refused {
		return link.Mark(fmt.Errorf("the path does not carry the least MTU, %d: %w", link.MinMTU, cause), link.ErrDown)
	}
	return link.Mark(fmt.Errorf("the path's MTU has shrunk to %d", r.mtu), link.ErrNarrowed)
}

// callers is a link over the caller's own connection.
type callers struct {
	link.Sender
	peer net.Addr
}

func dialCallers(conn net.PacketConn, peer net.Addr, mtu int) link.Sender {
	out := callers{Sender: packetconn.NewSender(conn, peer, mtu), peer: peer}
	return newRouted(out, func() int { return link.MaxMTU })
}

func (c callers) Peer() net.Addr { return c.peer }

func (c callers) Send(batch []byte, size int) error {
	return udp.WriteAll(batch, size, c.write, func() bool { return false })
}

func (c callers) write(batch []byte, size int) (rest []byte, _ error) {
	for len(batch) > 0 {
		n := min(size, len(batch))
		if err := c.Sender.Send(batch[:n], n); err != nil {
			return batch, err
		}
		batch = batch[n:]
	}
	return nil, nil
}
