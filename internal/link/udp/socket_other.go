//go:build !linux

package udp

import (
	"net"
	"net/netip"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/packetconn"
)

// CountsDrops reports whether Receiver.Drops works on this system.
const CountsDrops = false

const bufferSetting = "kern.ipc.maxsockbuf" // Windows grants any size

// route finds the interface by the source address that the system would use.
func (all nics) route(to netip.Addr) *nic {
	probe, err := net.DialUDP(network(to), nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 9))) // sends nothing
	if err != nil {
		return nil
	}
	defer probe.Close()
	return all.named(probe.LocalAddr().(*net.UDPAddr).IP.String())
}

func routeMTU(netip.AddrPort) int { return 0 }

// openSender pins the socket to an interface by taking an address of that.
func openSender(to netip.Addr, via *nic, pin bool) (*net.UDPConn, error) {
	for _, prefix := range via.prefixes {
		if from := prefix.Addr(); pin && from.Is4() == to.Is4() && from.IsLinkLocalUnicast() == to.IsLinkLocalUnicast() {
			return net.ListenUDP(network(to), net.UDPAddrFromAddrPort(netip.AddrPortFrom(via.zoned(from), 0)))
		}
	}
	return net.ListenUDP(network(to), nil)
}

func pinTo(*net.UDPConn, *nic, bool) error { return nil }

type socket struct{ udp *net.UDPConn }

func adopt(conn *net.UDPConn) (*socket, error) { return &socket{udp: conn}, nil }

func (s *socket) configure(set func(*net.UDPConn) error) error { return set(s.udp) }
func (s *socket) conn() (*net.UDPConn, error)                  { return s.udp, nil }
func (s *socket) Close() error                                 { return s.udp.Close() }

type batchWriter struct{}

func (s *Sender) prepare() {}

// write returns what an error left unsent.
func (s *Sender) write(batch []byte, size int) (rest []byte, _ error) {
	for ; len(batch) > 0; batch = batch[min(size, len(batch)):] {
		if _, err := s.socket.udp.WriteToUDPAddrPort(batch[:min(size, len(batch))], s.to); err != nil {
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
