package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/par3cast/par3cast/internal/link"
)

// SendOptions have useful zero values.
type SendOptions struct {
	Interface string // a name or an address; by default the route's
	MTU       int    // by default the route's, but at most link.DefaultMTU
	TTL       int    // by default 1 for multicast, and the system's otherwise
	Least     int    // raises the default MTU, as far as the route allows
	Unicast   bool   // refuse a group
}

// A Sender is a link.Sender to one address. Its socket is not connected, so it
// does not mind that nobody listens.
type Sender struct {
	socket    *socket
	to        netip.AddrPort
	mtu, ttl  int
	via       *nic
	pinned    bool         // to via
	cancelled func() error // why not to wait for a stuck interface
	batchWriter
}

// Dial opens a socket for sending. It transmits nothing. On Linux, a Send that
// waits for a stuck interface gives up once ctx has ended.
func Dial(ctx context.Context, to Address, o SendOptions) (*Sender, error) {
	if err := to.CheckDestination(); err != nil {
		return nil, err
	}
	ip, err := to.resolve(ctx)
	if err != nil {
		return nil, err
	}
	all, err := listInterfaces()
	if err != nil {
		return nil, err
	}
	if o.Unicast && (ip.IsMulticast() || all.isBroadcast(ip)) {
		return nil, fmt.Errorf("%v: this protocol reaches one host, not a group", to)
	}
	via, err := all.choose(o.Interface, ip)
	if err != nil {
		return nil, err
	}
	s := &Sender{to: netip.AddrPortFrom(via.zoned(ip), to.Port), ttl: o.TTL, via: via, cancelled: ctx.Err}
	linkMTU := link.MaxMTU
	if via.MTU > 0 {
		linkMTU = via.MTU
	}
	if o.Interface == "" {
		linkMTU = min(linkMTU, cmp.Or(routeMTU(s.to), linkMTU))
	}
	s.mtu = cmp.Or(o.MTU, min(linkMTU, max(link.DefaultMTU, o.Least)))
	if s.mtu > linkMTU {
		return nil, fmt.Errorf("an MTU of %d is above the %d of the link through %s", s.mtu, linkMTU, via.Name)
	}

	s.pinned = !ip.IsMulticast() && (o.Interface != "" || ip == limitedBroadcast)
	if err := s.open(); err != nil {
		return nil, fmt.Errorf("cannot send through %s: %w", via.Name, err)
	}
	return s, nil
}

func (s *Sender) open() error {
	conn, err := openSender(s.to.Addr(), s.via, s.pinned)
	if err != nil {
		return err
	}
	_ = conn.SetWriteBuffer(1 << 20)    // a smaller one only costs speed
	_ = conn.SetReadBuffer(smallBuffer) // a whole room may answer at once; what is lost is said again
	if err := s.attach(conn); err != nil {
		return errors.Join(err, conn.Close())
	}
	if s.socket, err = adopt(conn); err != nil {
		return err
	}
	s.prepare()
	return nil
}

// IsDown reports whether a send failed because the interface or its route is gone.
func IsDown(err error) bool {
	return slices.ContainsFunc(downErrors, func(down syscall.Errno) bool { return errors.Is(err, down) })
}

// Reattach finds the interface again, in case it was removed and made anew.
func (s *Sender) Reattach() {
	if all, err := listInterfaces(); err == nil && all.named(s.via.Name) != nil {
		s.via = all.named(s.via.Name)
		_ = s.socket.configure(s.attach) // then the next Send fails too
	}
}

// attach ties the socket to the interface.
func (s *Sender) attach(conn *net.UDPConn) error {
	to := s.to.Addr()
	via := s.via
	ttl := s.ttl
	if err := pinTo(conn, via, s.pinned); err != nil {
		return err
	}
	v4 := ipv4.NewPacketConn(conn)
	v6 := ipv6.NewPacketConn(conn)
	switch {
	case to.IsMulticast() && to.Is4():
		return errors.Join(v4.SetMulticastInterface(&via.Interface), v4.SetMulticastTTL(cmp.Or(ttl, 1)))
	case to.IsMulticast():
		return errors.Join(v6.SetMulticastInterface(&via.Interface), v6.SetMulticastHopLimit(cmp.Or(ttl, 1)))
	case ttl == 0:
		return nil
	case to.Is4():
		return v4.SetTTL(ttl)
	default:
		return v6.SetHopLimit(ttl)
	}
}

// Send implements link.Sender. Some systems report a full queue instead of
// waiting for room; a datagram that still finds none is lost.
func (s *Sender) Send(batch []byte, size int) error {
	const patience = 100 // milliseconds
	for tries := 0; len(batch) > 0; {
		rest, err := s.write(batch, size)
		switch {
		case errors.Is(err, syscall.EMSGSIZE):
			return fmt.Errorf("the path to %v no longer carries an MTU of %d: %w", s.to.Addr(), s.mtu, err)
		case !errors.Is(err, syscall.ENOBUFS):
			return err
		case len(rest) < len(batch):
			batch = rest
			tries = 0
		case tries == patience:
			batch = batch[min(size, len(batch)):]
			tries = 0
		default:
			time.Sleep(time.Millisecond)
			tries++
		}
	}
	return nil
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.mtu - s.Overhead() }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return link.Headers(s.to.Addr().Is6()) }

// Answers implements link.Sender.
func (s *Sender) Answers() link.Receiver { return s.answers() }

// Peer returns the address that it writes to.
func (s *Sender) Peer() net.Addr { return net.UDPAddrFromAddrPort(s.to) }

// Conn gives the socket to QUIC, with the address that it is set up to reach.
func (s *Sender) Conn() (_ *net.UDPConn, to *net.UDPAddr, _ error) {
	conn, err := s.socket.conn()
	return conn, net.UDPAddrFromAddrPort(s.to), err
}

// Close implements link.Sender.
func (s *Sender) Close() error { return s.socket.Close() }
