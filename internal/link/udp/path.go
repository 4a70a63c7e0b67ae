package udp

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/par3cast/par3cast/internal/link"
)

// A path is the way out of this machine to a destination, as it was at the last look.
type path struct {
	to    netip.AddrPort
	via   *nic
	named string // the name or address by which the user chose the interface, if any
	route route

	hadAddress bool // via has had an IPv4 address
}

// A route is the kernel's choice for a destination. It is zero where that is not known.
type route struct {
	index     int        // of the interface
	source    netip.Addr // invalid if the machine has no address to send from
	neighbour netip.Addr // the host or its gateway; invalid for a group
	isLocal   bool       // to this machine
}

// news is what the kernel's notices say of a path.
type news struct {
	changed bool
	purged  bool // the interface has dropped all that waited in its queue
}

// What the kernel knows of a neighbour's hardware address.
type neighbourState int

const (
	resolved   neighbourState = iota // or none is needed
	unlisted                         // nothing was sent to it lately, or the interface keeps no list
	beingAsked                       // datagrams wait, and are dropped if no answer comes
	unanswered
)

// isPinned reports whether unicast and broadcast must be told to leave through via.
func (p *path) isPinned() bool {
	return !p.to.Addr().IsMulticast() && (p.named != "" || p.to.Addr() == limitedBroadcast)
}

// followsRoutes reports whether the kernel chooses the interface for each datagram.
func (p *path) followsRoutes() bool {
	return !p.isPinned() && !p.to.Addr().IsMulticast() && p.to.Addr().Zone() == ""
}

func (p *path) lookUpRoute() route {
	if p.followsRoutes() {
		return lookUpRoute(p.to, 0)
	}
	return lookUpRoute(p.to, p.via.Index)
}

// mtu returns the size of the largest packet that the path is known to carry.
func (p *path) mtu() int {
	mtu := link.MaxMTU
	if p.via.MTU > 0 {
		mtu = min(mtu, p.via.MTU)
	}
	through := p.via
	if p.followsRoutes() {
		through = nil
	}
	return min(mtu, cmp.Or(routeMTU(p.to, through), mtu))
}

// update finds the interface again, for it may have been made anew. A group keeps to
// the one of that name, so that it never spills into another network.
func (p *path) update() error {
	all, err := listInterfaces()
	if err != nil {
		return err
	}
	via := all.named(p.via.Name)
	if p.followsRoutes() {
		via = cmp.Or(all.route(p.to), via)
	} else if via == nil && p.named != "" {
		via = all.named(p.named)
	}
	if via == nil {
		return fmt.Errorf("the interface %s is gone", p.via.Name)
	}
	p.hadAddress = via.Name == p.via.Name && (p.hadAddress || p.via.hasIPv4())
	p.via = via
	p.route = p.lookUpRoute()
	return nil
}

func (n *nic) hasIPv4() bool {
	return slices.ContainsFunc(n.prefixes, func(p netip.Prefix) bool { return p.Addr().Is4() })
}

// checkInterface fails if a write would go nowhere, though it may give no error.
func (p *path) checkInterface() error {
	switch {
	case p.route.isLocal:
		return nil
	case p.via.Flags&net.FlagUp == 0:
		return fmt.Errorf("the interface %s is down", p.via.Name)
	case p.via.Flags&net.FlagLoopback != 0:
		return nil
	case p.via.Flags&net.FlagRunning == 0:
		return fmt.Errorf("the interface %s has no carrier", p.via.Name)
	case p.lacksAddress():
		return fmt.Errorf("the interface %s has no IPv4 address", p.via.Name)
	}
	return nil
}

// lacksAddress reports whether receivers would drop datagrams for their source. An
// interface that never had an address may borrow another's. IPv6 gives an error by itself.
func (p *path) lacksAddress() bool {
	to := p.to.Addr()
	takesAnySource := to == limitedBroadcast || to.IsLinkLocalMulticast()
	if !to.Is4() || takesAnySource || p.via.hasIPv4() {
		return false
	}
	return p.hadAddress || p.route.index != 0 && !p.route.source.IsValid()
}

func (p *path) neighbour() neighbourState {
	if !p.route.neighbour.IsValid() {
		return resolved
	}
	return lookUpNeighbour(p.route.neighbour, p.via)
}

// unresolved is the error for a neighbour that does not answer.
func (p *path) unresolved() error {
	hop := p.route.neighbour
	who := "the neighbour"
	if hop != p.to.Addr().WithZone("") {
		who = "the gateway"
	}
	protocol := "ARP"
	if hop.Is6() {
		protocol = "neighbour discovery"
	}
	return fmt.Errorf("%s %v does not answer %s on %s, so nothing leaves; on a one-way link, give its MAC address with "+
		"\"ip neigh replace %[2]v lladdr MAC dev %[4]s nud permanent\"", who, hop, protocol, p.via.Name)
}
