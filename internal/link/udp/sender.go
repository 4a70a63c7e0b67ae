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
	"github.com/par3cast/par3cast/internal/link/packetconn"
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
	conn *net.UDPConn
	to   netip.AddrPort
	mtu  int
	// attach ties the socket to the interface that now has the name which ours had.
	attach func(nics) error
	batchWriter
}

// Dial opens a socket for sending. It transmits nothing.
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
	s := &Sender{to: netip.AddrPortFrom(via.zoned(ip), to.Port)}
	linkMTU := link.MaxMTU
	if via.MTU > 0 {
		linkMTU = via.MTU
	}
	if o.Interface == "" {
		linkMTU = min(linkMTU, cmp.Or(routeMTU(s.to), linkMTU))
	}
	if s.mtu = cmp.Or(o.MTU, min(linkMTU, max(link.DefaultMTU, o.Least))); s.mtu > linkMTU {
		return nil, fmt.Errorf("an MTU of %d is above the %d of the link through %s", s.mtu, linkMTU, via.Name)
	}

	pin := !ip.IsMulticast() && (o.Interface != "" || ip == limitedBroadcast)
	if s.conn, err = openSender(ip, via, pin); err != nil {
		return nil, fmt.Errorf("cannot send through %s: %w", via.Name, err)
	}
	if err := configure(s.conn, ip, via, o.TTL); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot send through %s: %w", via.Name, err), s.conn.Close())
	}
	s.attach = func(all nics) error {
		if again := all.named(via.Name); again != nil {
			return errors.Join(pinTo(s.conn, again, pin), configure(s.conn, ip, again, o.TTL))
		}
		return nil
	}
	return s, nil
}

// IsDown reports whether a send failed because the interface or its route is gone.
func IsDown(err error) bool {
	return slices.ContainsFunc(downErrors, func(down syscall.Errno) bool { return errors.Is(err, down) })
}

// Reattach finds the interface again, in case it was removed and made anew.
func (s *Sender) Reattach() {
	if all, err := listInterfaces(); err == nil {
		_ = s.attach(all) // then the next Send fails too
	}
}

func configure(conn *net.UDPConn, to netip.Addr, via *nic, ttl int) error {
	_ = conn.SetWriteBuffer(1 << 20) // a smaller one only costs speed
	switch v4, v6 := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn); {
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

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error {
	err := s.writeBatch(batch, size)
	if errors.Is(err, syscall.EMSGSIZE) {
		return fmt.Errorf("the path to %v no longer carries an MTU of %d: %w", s.to.Addr(), s.mtu, err)
	}
	return err
}

// writeEach sends datagrams one at a time. Some systems report a full queue
// instead of waiting for room; a datagram that still finds none is lost.
func (s *Sender) writeEach(batch []byte, size int) error {
	for datagram := range slices.Chunk(batch, size) {
		for range 100 {
			_, err := s.conn.WriteToUDPAddrPort(datagram, s.to)
			if err == nil {
				break
			} else if !errors.Is(err, syscall.ENOBUFS) {
				return err
			}
			time.Sleep(time.Millisecond)
		}
	}
	return nil
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.mtu - s.Overhead() }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return link.Headers(s.to.Addr().Is6()) }

// Answers implements link.Sender.
func (s *Sender) Answers() link.Receiver {
	_ = s.conn.SetReadBuffer(smallBuffer) // a whole room may answer at once; what is lost is said again
	return packetconn.NewReceiver(s.conn)
}

// Conn is the socket, and To the address that it is set up to reach.
func (s *Sender) Conn() (conn *net.UDPConn, to *net.UDPAddr) {
	return s.conn, net.UDPAddrFromAddrPort(s.to)
}

// Close implements link.Sender.
func (s *Sender) Close() error { return s.conn.Close() }
