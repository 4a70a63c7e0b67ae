package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/par3cast/par3cast/internal/units"
)

// Socket buffers: what we ask for, and the least that rides out a short stall.
const (
	wantedBuffer = 32 << 20
	smallBuffer  = 2 << 20
)

// A Receiver is a link.Receiver on one address. It transmits only to Reply.
type Receiver struct {
	// Address has the real port. Interface is where the group was joined, or the
	// address lives; it is empty for a socket that listens on all.
	Address   Address
	Interface string
	Multicast bool

	socket  *socket
	shared  bool         // it is bound to a group or a broadcast address
	replies *net.UDPConn // for a shared socket, opened when needed
	buffer  int
	ip      netip.Addr
	tiedTo  *nic // nil if the socket outlives any interface
	batchReader
}

// Listen opens a socket for receiving, and joins the group if at is one.
func Listen(ctx context.Context, at Address, interfaceName string) (*Receiver, error) {
	ip, err := at.resolve(ctx)
	if err != nil {
		return nil, err
	}
	if at.Source.IsValid() && (!ip.IsMulticast() || at.Source.Unmap().Is4() != ip.Is4()) {
		return nil, fmt.Errorf("%v: ?source= needs a multicast group of the same IP version", at)
	}
	all, err := listInterfaces()
	if err != nil {
		return nil, err
	}
	r := &Receiver{Address: at, Multicast: ip.IsMulticast()}
	via := all.named(ip.String())
	if r.Multicast || interfaceName != "" || ip.Zone() != "" {
		if via, err = all.choose(interfaceName, netip.AddrPortFrom(ip, at.Port)); err != nil {
			return nil, err
		}
	}
	if via != nil {
		r.Interface = via.Name
		ip = via.zoned(ip)
	}
	r.ip = ip
	if r.Multicast || ip.Zone() != "" {
		r.tiedTo = via
	}

	r.shared = r.Multicast || all.isBroadcast(ip)
	var conn *net.UDPConn
	switch {
	case r.shared:
		conn, err = listenShared(netip.AddrPortFrom(ip, at.Port), via)
	case ip == netip.IPv6Unspecified(): // IPv4 too
		conn, err = net.ListenUDP("udp", &net.UDPAddr{Port: int(at.Port)})
	default:
		conn, err = net.ListenUDP(network(ip), r.localAddress())
	}
	if err == nil {
		r.Address.Port = conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
		r.socket, err = adopt(conn)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot listen on %v: %w", at, err)
	}
	r.buffer = r.prepare()
	if r.Multicast {
		if err := r.join(); err != nil {
			return nil, errors.Join(fmt.Errorf("cannot join %v on %s: %w", ip, via.Name, err), r.socket.Close())
		}
	}
	return r, nil
}

// localAddress gives a zone by its number, since package net remembers the old
// number of an interface that was made anew.
func (r *Receiver) localAddress() *net.UDPAddr {
	local := &net.UDPAddr{IP: r.ip.AsSlice(), Port: int(r.Address.Port)}
	if r.ip.Zone() != "" {
		local.Zone = strconv.Itoa(r.tiedTo.Index)
	}
	return local
}

// A member is an ipv4.PacketConn or an ipv6.PacketConn.
type member interface {
	JoinGroup(ifi *net.Interface, group net.Addr) error
	JoinSourceSpecificGroup(ifi *net.Interface, group, source net.Addr) error
	LeaveGroup(ifi *net.Interface, group net.Addr) error
}

// join leaves the group first, for only a new member is announced to the switch.
func (r *Receiver) join() error {
	return r.socket.configure(func(conn *net.UDPConn) error {
		var m member = ipv4.NewPacketConn(conn)
		if r.ip.Is6() {
			m = ipv6.NewPacketConn(conn)
		}
		via := &r.tiedTo.Interface
		group := &net.UDPAddr{IP: r.ip.AsSlice()}
		_ = m.LeaveGroup(via, group) // it fails if we were no member
		if r.Address.Source.IsValid() {
			return m.JoinSourceSpecificGroup(via, group, &net.UDPAddr{IP: r.Address.Source.AsSlice()})
		}
		return m.JoinGroup(via, group)
	})
}

// BufferWarning says how to enlarge the socket's buffer, if that is small.
func (r *Receiver) BufferWarning() string {
	if r.buffer >= smallBuffer {
		return ""
	}
	return fmt.Sprintf("the socket buffer holds only %s, so a short stall will drop packets; to raise it, run: sysctl -w %s=%d",
		units.Size(int64(r.buffer)), bufferSetting, wantedBuffer)
}

// Reply implements link.Receiver.
func (r *Receiver) Reply(to net.Addr, datagram []byte) error {
	conn, err := r.replier()
	if err == nil {
		_, err = conn.WriteTo(datagram, to)
	}
	return err
}

func (r *Receiver) replier() (_ *net.UDPConn, err error) {
	if !r.shared {
		return r.socket.conn()
	}
	if r.replies == nil {
		r.replies, err = net.ListenUDP("udp", nil)
	}
	return r.replies, err
}

// Conn gives the socket to QUIC.
func (r *Receiver) Conn() (*net.UDPConn, error) {
	if r.shared {
		return nil, errors.New("QUIC cannot listen on a group")
	}
	r.keepDatagramsApart()
	return r.socket.conn()
}

// Close implements link.Receiver.
func (r *Receiver) Close() error {
	if r.replies != nil {
		return errors.Join(r.socket.Close(), r.replies.Close())
	}
	return r.socket.Close()
}
