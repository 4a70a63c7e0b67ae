//go:build !linux

package udp

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/packetconn"
)

// CountsDrops reports whether Receiver.Drops works on this system.
const CountsDrops = false

const bufferSetting = "kern.ipc.maxsockbuf" // Windows grants any size

// route finds the interface by the source address that the system would use.
func (all nics) route(to netip.AddrPort) *nic {
	probe, err := net.DialUDP(network(to.Addr()), nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to.Addr(), 9))) // sends nothing
	if err != nil {
		return nil
	}
	defer probe.Close()
	return all.named(probe.LocalAddr().(*net.UDPAddr).IP.String())
}

// These systems are not asked about the path. They tell of it by the errors of writes.

func routeMTU(netip.AddrPort, *nic) int               { return 0 }
func lookUpRoute(netip.AddrPort, int) route           { return route{} }
func lookUpNeighbour(netip.Addr, *nic) neighbourState { return resolved }
func isShaped(*nic) bool                              { return false }
func awaitChanges()                                   {}

type monitor struct{}

func newMonitor() *monitor              { return nil }
func (*monitor) takeNotices(*path) news { return news{} }
func (*monitor) close()                 {}

// openSender pins the socket to an interface by taking an address of that.
func openSender(to netip.Addr, via *nic, pin bool) (*net.UDPConn, error) {
	for _, prefix := range via.prefixes {
		if from := prefix.Addr(); pin && from.Is4() == to.Is4() && from.IsLinkLocalUnicast() == to.IsLinkLocalUnicast() {
			return net.ListenUDP(network(to), net.UDPAddrFromAddrPort(netip.AddrPortFrom(via.zoned(from), 0)))
		}
	}
	return net.ListenUDP(network(to), nil)
}

// pinTo fails if the interface has lost the socket's address, for then only a new socket helps.
func pinTo(conn *net.UDPConn, _ netip.Addr, via *nic) error {
	from := conn.LocalAddr().(*net.UDPAddr).IP
	if from.IsUnspecified() || (nics{*via}).named(from.String()) != nil {
		return nil
	}
	return link.Mark(fmt.Errorf("the interface %s no longer has the address %v", via.Name, from), link.ErrUnavailable)
}

type socket struct{ udp *net.UDPConn }

func adopt(conn *net.UDPConn) (*socket, error) { return &socket{udp: conn}, nil }

func (s *socket) configure(set func(*net.UDPConn) error) error { return set(s.udp) }
func (s *socket) conn() (*net.UDPConn, error)                  { return s.udp, nil }
func (s *socket) hearErrors()                                  {}
func (s *socket) queued() int                                  { return 0 }
func (s *socket) Close() error                                 { return s.udp.Close() }

type batchWriter struct{}

func (s *Sender) prepare() {}

// allowFragments has nothing to do, for these systems fragment by default.
func (s *Sender) allowFragments() (undo func()) { return func() {} }

// write is a WriteFunc.
func (s *Sender) write(batch []byte, size int) (rest []byte, _ error) {
	for ; len(batch) > 0; batch = batch[min(size, len(batch)):] {
		if _, err := s.socket.udp.WriteToUDPAddrPort(batch[:min(size, len(batch))], s.path.to); err != nil {
			return batch, err
		}
	}
	return nil, nil
}

func (s *Sender) answers() link.Receiver { return packetconn.NewReceiver(s.socket.udp) }

type batchReader struct {
	buf   []byte
	batch [1]link.Datagram
}

// prepare returns the size of the socket's buffer.
func (r *Receiver) prepare() int {
	r.buf = make([]byte, link.MaxMTU)
	size := wantedBuffer
	for size > link.MaxMTU && r.socket.udp.SetReadBuffer(size) != nil {
		size /= 2
	}
	return size
}

func (r *Receiver) keepDatagramsApart() {}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	n, from, err := r.socket.udp.ReadFrom(r.buf)
	if err != nil {
		return nil, err
	}
	r.batch[0] = link.Datagram{Data: r.buf[:n], From: from}
	return r.batch[:], nil
}

// Drops implements link.Receiver. This system does not count them by socket.
func (r *Receiver) Drops() uint64 { return 0 }
