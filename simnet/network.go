// Package simnet is a lossy UDP network in memory, for tests.
//
// [Network.Listen] returns a [net.PacketConn]. Each direction between two hosts
// is a [Link] with faults of its own, drawn from the network's seed: the same
// datagrams, sent at the same times, meet the same fate.
//
// The package starts no goroutines and waits only on channels and timers, so it
// works under [testing/synctest], where an hour's outage takes no time.
package simnet

import (
	"bytes"
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// A Network joins any number of hosts. It is safe for concurrent use.
type Network struct {
	seed  uint64
	start time.Time
	link  Link

	mu     sync.Mutex
	models map[route]*Model
	conns  map[netip.AddrPort]*Conn
	groups map[netip.AddrPort][]*Conn

	// These are by host, and nil where nothing was set.
	uplinks, ports map[netip.Addr]*Model
}

type route struct{ from, to netip.Addr }

// New returns a network in which every pair of hosts has the given link.
func New(seed uint64, link Link) *Network {
	return &Network{
		seed: seed, start: time.Now(), link: link,
		models: map[route]*Model{}, conns: map[netip.AddrPort]*Conn{}, groups: map[netip.AddrPort][]*Conn{},
		uplinks: map[netip.Addr]*Model{}, ports: map[netip.Addr]*Model{},
	}
}

// SetLink changes the link from one host to another, from now on.
func (n *Network) SetLink(from, to netip.Addr, link Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.model(from, to).Link = link
}

// SetUplink makes all that a host sends pass one link first, from now on. A datagram
// for a group passes it once.
func (n *Network) SetUplink(from netip.Addr, link Link) { n.setShared(n.uplinks, "uplink", from, link) }

// SetPort makes all that is sent to a host pass one link, from now on, so that its
// senders share a queue. That comes after any uplink, and before the link between the two hosts.
//
// Each link takes datagrams in the order in which they were written. So one that its uplink
// delays also holds up those of other senders at a port, and only the last link can reorder.
func (n *Network) SetPort(to netip.Addr, link Link) { n.setShared(n.ports, "port", to, link) }

func (n *Network) setShared(models map[netip.Addr]*Model, kind string, host netip.Addr, link Link) {
	n.mu.Lock()
	defer n.mu.Unlock()
	host = host.Unmap()
	if models[host] == nil {
		seed := fnv.New64a()
		fmt.Fprint(seed, n.seed, kind, host)
		models[host] = NewModel(link, seed.Sum64())
	}
	models[host].Link = link
}

// Stats counts what went into the link from one host to another. A datagram goes
// into a link only if a socket at its far end would take it.
func (n *Network) Stats(from, to netip.Addr) Stats {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.model(from, to).Stats
}

func (n *Network) model(from, to netip.Addr) *Model {
	r := route{from: from.Unmap(), to: to.Unmap()}
	if n.models[r] == nil {
		seed := fnv.New64a()
		fmt.Fprint(seed, n.seed, r.from, r.to)
		n.models[r] = NewModel(n.link, seed.Sum64())
	}
	return n.models[r]
}

// Listen opens a socket at an address such as "10.0.0.1:7700" or "[fd00::1]:0".
// Port 0 picks a free one.
func (n *Network) Listen(address string) (*Conn, error) {
	at, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, fmt.Errorf("simnet: %w", err)
	}
	host := at.Addr().Unmap()
	if host.IsMulticast() || host.IsUnspecified() {
		return nil, fmt.Errorf("simnet: %v is not the address of a host", host)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	at = netip.AddrPortFrom(host, at.Port())
	for port := uint16(firstFreePort); at.Port() == 0 && port != 0; port++ {
		if free := netip.AddrPortFrom(host, port); n.conns[free] == nil {
			at = free
		}
	}
	if n.conns[at] != nil || at.Port() == 0 {
		return nil, fmt.Errorf("simnet: %v is in use", at)
	}
	n.conns[at] = &Conn{network: n, addr: at, bufferLimit: defaultReadBuffer}
	return n.conns[at], nil
}

// Join makes c receive what is sent to a multicast group at c's port.
func (c *Conn) Join(group netip.Addr) error {
	if !group.IsMulticast() {
		return fmt.Errorf("simnet: %v is not a multicast group", group)
	}
	n := c.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.conns[c.addr] != c {
		return c.failure("join", net.ErrClosed)
	}
	if at := netip.AddrPortFrom(group.Unmap(), c.addr.Port()); !slices.Contains(n.groups[at], c) {
		n.groups[at] = append(n.groups[at], c)
	}
	return nil
}

// Leave undoes Join.
func (c *Conn) Leave(group netip.Addr) {
	c.network.mu.Lock()
	defer c.network.mu.Unlock()
	c.leave(netip.AddrPortFrom(group.Unmap(), c.addr.Port()))
}

func (c *Conn) leave(at netip.AddrPort) {
	c.network.groups[at] = slices.DeleteFunc(c.network.groups[at], func(member *Conn) bool { return member == c })
}

func (n *Network) remove(c *Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.conns, c.addr)
	for at := range n.groups {
		c.leave(at)
	}
}

const (
	firstFreePort   = 49152
	largestDatagram = 65507

	ipv4Header = 20
	ipv6Header = 40
	udpHeader  = 8
)

func (n *Network) send(from, to netip.AddrPort, datagram []byte) error {
	if len(datagram) > largestDatagram {
		return errors.New("message too long")
	}
	headers := ipv4Header + udpHeader
	if to.Addr().Is6() {
		headers = ipv6Header + udpHeader
	}
	datagram = bytes.Clone(datagram)

	n.mu.Lock()
	defer n.mu.Unlock()
	receivers := n.groups[to]
	now := time.Since(n.start)
	if c := n.conns[to]; c != nil {
		receivers = []*Conn{c}
	}
	pass(n.uplinks[from.Addr()], now, datagram, headers, func(at time.Duration, datagram []byte) {
		for _, c := range receivers {
			n.carry(from, c, at, datagram, headers)
		}
	})
	return nil
}

// carry takes a datagram that has left its host at a time on to one socket.
func (n *Network) carry(from netip.AddrPort, to *Conn, at time.Duration, datagram []byte, headers int) {
	arrive := func(at time.Duration, datagram []byte) {
		to.expect(arrival{at: n.start.Add(at), from: from, datagram: datagram})
	}
	pass(n.ports[to.addr.Addr()], at, datagram, headers, func(at time.Duration, datagram []byte) {
		n.model(from.Addr(), to.addr.Addr()).Pass(at, datagram, headers, arrive)
	})
}

// pass is [Model.Pass] for a link that may not be there.
func pass(m *Model, at time.Duration, datagram []byte, headers int, deliver func(time.Duration, []byte)) {
	if m == nil {
		deliver(at, datagram)
		return
	}
	m.Pass(at, datagram, headers, deliver)
}
