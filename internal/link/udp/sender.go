package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/par3cast/par3cast/internal/link"
)

const (
	// neighbourPatience lets a second request for a hardware address be answered,
	// which the kernel makes after a second.
	neighbourPatience = 1500 * time.Millisecond
	// queuePatience is how long our own queue may fail to move. A datagram takes a
	// tenth of that at 9,600 bit/s.
	queuePatience = 12 * time.Second
	// The pauses of a wait for the kernel grow from the first to the longest.
	firstPause, longestPause = 100 * time.Microsecond, 20 * time.Millisecond
)

// SendOptions have useful zero values.
type SendOptions struct {
	Interface string // a name or an address; by default the route's
	MTU       int    // by default the route's, but at most link.DefaultMTU
	TTL       int    // by default 1 for multicast, and the system's otherwise
	Least     int    // raises the default MTU, as far as the route allows
	Unicast   bool   // refuse a group
}

// A Sender is a link.Sender to one host or group. It does not mind that nobody listens.
// It follows its interface, its route and its host's name, and fails with link.ErrDown
// where the kernel would take datagrams only to drop them.
type Sender struct {
	socket     *socket
	mtu, ttl   int
	firstIndex int          // of the interface
	cancelled  func() error // why not to wait for the kernel

	path    path
	shown   atomic.Pointer[path] // a copy, for other goroutines
	name    *hostName
	monitor *monitor
	hasSent bool
	isClear bool // the path was in order at the last look, and nothing has changed since
	// isUnanswered says that the neighbour has had its time to answer, and is not waited for again.
	isUnanswered bool

	isShaped bool // the interface's queue keeps a rate
	isQueued bool // datagrams were last seen waiting there
	purges   atomic.Uint64

	batchWriter
}

// Dial opens a socket for sending. It transmits nothing. An error that may pass is a
// link.ErrDown. A Send that waits for the kernel gives up once ctx has ended.
func Dial(ctx context.Context, to Address, o SendOptions) (*Sender, error) {
	if err := to.CheckDestination(); err != nil {
		return nil, err
	}
	ip, err := to.resolve(ctx)
	if err != nil {
		return nil, link.Mark(err, link.ErrDown)
	}
	all, err := listInterfaces()
	if err != nil {
		return nil, err
	}
	if o.Unicast && (ip.IsMulticast() || all.isBroadcast(ip)) {
		return nil, fmt.Errorf("%v: this protocol reaches one host, not a group", to)
	}
	via, err := all.choose(o.Interface, netip.AddrPortFrom(ip, to.Port))
	if err != nil {
		return nil, link.Mark(err, link.ErrDown)
	}
	s := &Sender{
		ttl:        o.TTL,
		firstIndex: via.Index,
		cancelled:  ctx.Err,
		path:       path{to: netip.AddrPortFrom(via.zoned(ip), to.Port), via: via, named: o.Interface},
		name:       newHostName(ctx, net.DefaultResolver, to.Host),
	}
	s.shown.Store(new(s.path))
	linkMTU := s.path.mtu()
	s.mtu = cmp.Or(o.MTU, min(linkMTU, max(link.DefaultMTU, o.Least)))
	if s.mtu > linkMTU {
		return nil, &MTUError{Asked: s.mtu, Most: linkMTU, Interface: via.Name}
	}
	if err := s.open(); err != nil {
		return nil, fmt.Errorf("cannot send through %s: %w", via.Name, err)
	}
	return s, nil
}

// An MTUError reports that the MTU which was asked for does not fit the path.
type MTUError struct {
	Asked, Most int
	Interface   string
}

func (e *MTUError) Error() string {
	return fmt.Sprintf("an MTU of %d is above the %d of the link through %s", e.Asked, e.Most, e.Interface)
}

func (s *Sender) open() error {
	conn, err := openSender(s.path.to.Addr(), s.path.via, s.path.isPinned())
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

// attach ties the socket to the interface.
func (s *Sender) attach(conn *net.UDPConn) error {
	to := s.path.to.Addr()
	via := s.path.via
	ttl := s.ttl
	if s.path.isPinned() {
		if err := pinTo(conn, to, via); err != nil {
			return err
		}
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

// Send implements link.Sender. It looks at the path again after the write, so that a
// batch which met a change is given again.
func (s *Sender) Send(batch []byte, size int) error {
	if !s.hasSent { // a socket that goes to QUIC needs neither
		s.hasSent = true
		s.monitor = newMonitor()
		s.socket.hearErrors()
	}
	s.followName()
	rest, err := s.awaitPath(batch, size)
	if err != nil {
		return err
	}
	if err := WriteAll(rest, size, s.write, s.hasBacklog); err != nil {
		s.isClear = false
		return err
	}
	if _, err := s.awaitPath(batch, size); err != nil {
		return err
	}
	isQueued := s.isShaped && s.socket.queued() > 0
	if s.isQueued && !isQueued { // it may have been purged just now, as in Drain
		awaitChanges()
		s.takeNotices()
	}
	s.isQueued = isQueued
	return nil
}

// SendFragments is Send for datagrams that the path carries only in parts.
func (s *Sender) SendFragments(batch []byte, size int) error {
	defer s.allowFragments()()
	return s.Send(batch, size)
}

func (s *Sender) followName() {
	present := s.path.to.Addr()
	if moved := s.name.follow(present); moved != present {
		s.path.to = netip.AddrPortFrom(s.path.via.zoned(moved), s.path.to.Port())
		s.isClear = false
	}
}

// hasBacklog reports whether a full queue is worth waiting for, since it has datagrams of ours.
func (s *Sender) hasBacklog() bool { return s.cancelled() == nil && s.socket.queued() > 0 }

// awaitPath returns what is left of a batch once datagrams can leave. It may have sent the
// first, since only a datagram makes the kernel ask for a neighbour's address.
func (s *Sender) awaitPath(batch []byte, size int) (rest []byte, _ error) {
	s.takeNotices()
	if s.isClear {
		return batch, nil
	}
	if err := s.examine(); err != nil {
		s.isUnanswered = false
		return nil, err
	}
	rest, err := s.awaitNeighbour(batch, size)
	s.isClear = err == nil
	return rest, err
}

// takeNotices learns what has happened to the path, even if that is over by now.
func (s *Sender) takeNotices() (changed bool) {
	heard := s.monitor.takeNotices(&s.path)
	if heard.changed {
		s.isClear = false
	}
	if heard.purged {
		s.notePurge()
	}
	return heard.changed
}

// notePurge counts what was last seen waiting in the interface's queue as lost.
func (s *Sender) notePurge() {
	if s.isQueued {
		s.isQueued = false
		s.purges.Add(1)
	}
}

// examine brings the path and the socket up to date.
func (s *Sender) examine() error {
	before := s.path.via
	err := s.path.update()
	if err == nil {
		err = s.path.checkInterface()
	}
	s.shown.Store(new(s.path))
	if err != nil || s.path.via.Index != before.Index || s.path.via.MTU < before.MTU {
		s.notePurge()
	}
	if err != nil {
		return link.Mark(err, link.ErrDown)
	}
	s.isShaped = isShaped(s.path.via)
	return s.socket.configure(s.attach)
}

func (s *Sender) awaitNeighbour(batch []byte, size int) (rest []byte, _ error) {
	state := s.path.neighbour()
	if state == unlisted || state == unanswered {
		first := min(size, len(batch))
		if err := WriteAll(batch[:first], size, s.write, s.hasBacklog); err != nil {
			return nil, err
		}
		batch = batch[first:]
		state = s.path.neighbour()
	}
	start := time.Now()
	for pause := firstPause; state == beingAsked || state == unanswered; pause = min(2*pause, longestPause) {
		if s.isUnanswered || time.Since(start) > neighbourPatience || s.cancelled() != nil {
			s.isUnanswered = true
			return nil, link.Mark(s.path.unresolved(), link.ErrDown)
		}
		time.Sleep(pause)
		state = s.path.neighbour()
	}
	s.isUnanswered = false
	return batch, nil
}

// Drain implements link.Queue.
func (s *Sender) Drain() error {
	var still standstill
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		queued := s.socket.queued()
		stood := still.measure(queued)
		if queued == 0 && s.isQueued { // a queue is purged before the notice of that is sent
			awaitChanges()
		}
		if changed := s.takeNotices(); changed {
			_ = s.examine() // it counts a purge; the next Send reports the cause
		}
		s.isQueued = queued > 0
		switch {
		case queued == 0:
			return nil
		case s.cancelled() != nil:
			return s.cancelled()
		case stood > queuePatience:
			err := fmt.Errorf("the last datagrams have not left the queue of %s for %v", s.path.via.Name, queuePatience)
			return link.Mark(err, link.ErrUnavailable)
		}
		time.Sleep(pause)
	}
}

// Purges implements link.Queue.
func (s *Sender) Purges() uint64 { return s.purges.Load() }

// PathMTU returns the size of the largest packet that the path is now known to carry.
func (s *Sender) PathMTU() int {
	_ = s.path.update() // then the last look holds
	return s.path.mtu()
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.mtu - s.Overhead() }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return link.Headers(s.shown.Load().to.Addr().Is6()) }

// Answers implements link.Sender.
func (s *Sender) Answers() link.Receiver { return s.answers() }

// Peer implements link.Addressed.
func (s *Sender) Peer() net.Addr { return net.UDPAddrFromAddrPort(s.shown.Load().to) }

// Interface implements link.Attached.
func (s *Sender) Interface() string { return s.shown.Load().via.Name }

// Locate is for QUIC, which writes to the socket itself. It follows the host's name and
// the interface, and returns the address to dial and the path's MTU.
func (s *Sender) Locate() (to *net.UDPAddr, mtu int) {
	s.followName()
	_ = s.examine() // a connection finds out by itself that nothing leaves
	to = net.UDPAddrFromAddrPort(s.path.to)
	if to.Zone != "" && s.path.via.Index != s.firstIndex { // package net remembers the name's old number
		to.Zone = strconv.Itoa(s.path.via.Index)
	}
	return to, s.path.mtu()
}

// Conn gives the socket to QUIC, with the address that it is set up to reach.
func (s *Sender) Conn() (_ *net.UDPConn, to *net.UDPAddr, _ error) {
	conn, err := s.socket.conn()
	return conn, net.UDPAddrFromAddrPort(s.path.to), err
}

// Close implements link.Sender.
func (s *Sender) Close() error {
	s.monitor.close()
	s.monitor = nil
	return s.socket.Close()
}
