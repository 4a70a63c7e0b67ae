package udp

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

var limitedBroadcast = netip.AddrFrom4([4]byte{255, 255, 255, 255})

// A nic is a network interface with its addresses.
type nic struct {
	net.Interface
	prefixes []netip.Prefix
}

type nics []nic

func listInterfaces() (nics, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	all := make(nics, len(interfaces))
	for i, ifi := range interfaces {
		all[i].Interface = ifi
		addrs, _ := ifi.Addrs() // one that went away meanwhile has none
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				all[i].prefixes = append(all[i].prefixes, prefix)
			}
		}
	}
	return all, nil
}

func (all nics) String() string {
	described := make([]string, len(all))
	for i, n := range all {
		var notes []string
		for _, prefix := range n.prefixes {
			notes = append(notes, prefix.Addr().String())
		}
		if n.Flags&net.FlagUp == 0 {
			notes = append(notes, "down")
		}
		described[i] = n.Name
		if notes != nil {
			described[i] += " (" + strings.Join(notes, ", ") + ")"
		}
	}
	return strings.Join(described, ", ")
}

// named finds an interface by its name, its number or one of its addresses. An
// address's zone decides, since the VLANs of one card share a link-local address.
func (all nics) named(name string) *nic {
	ip, _ := netip.ParseAddr(name)
	name = cmp.Or(ip.Zone(), name)
	hasAddress := func(p netip.Prefix) bool { return p.Addr() == ip }
	for _, matches := range []func(n nic) bool{
		func(n nic) bool { return n.Name == name },
		func(n nic) bool { return strconv.Itoa(n.Index) == name },
		func(n nic) bool { return slices.ContainsFunc(n.prefixes, hasAddress) },
	} {
		if i := slices.IndexFunc(all, matches); i >= 0 {
			return &all[i]
		}
	}
	return nil
}

// choose returns the named interface, or else the one that the route to an address uses.
func (all nics) choose(name string, to netip.AddrPort) (*nic, error) {
	ip := to.Addr()
	if name == "" {
		name = ip.Zone()
	}
	if name != "" {
		if n := all.named(name); n != nil {
			return n, nil
		}
		return nil, fmt.Errorf("there is no interface %q; this machine has %v", name, all)
	}
	if n := all.route(to); n != nil {
		return n, nil
	}
	// A machine on a closed network may have no route for groups, but only one way out.
	leadsNowhere := func(n nic) bool { return n.Flags&net.FlagUp == 0 || n.Flags&net.FlagLoopback != 0 }
	usable := slices.DeleteFunc(slices.Clone(all), leadsNowhere)
	if len(usable) == 1 && (ip.IsMulticast() || ip == limitedBroadcast) {
		return &usable[0], nil
	}
	return nil, fmt.Errorf("there is no route to %v; add one, or name one of the interfaces %v", ip, all)
}

// isBroadcast reports whether ip is the last address of a local IPv4 network. A /31
// or a /32 has none for broadcast.
func (all nics) isBroadcast(ip netip.Addr) bool {
	for _, n := range all {
		for _, prefix := range n.prefixes {
			if ip.Is4() && prefix.Bits() < 31 && prefix.Contains(ip) && !prefix.Contains(ip.Next()) {
				return true
			}
		}
	}
	return ip == limitedBroadcast
}

// zoned gives an IPv6 address that is valid on one link only the name of that link.
func (n *nic) zoned(ip netip.Addr) netip.Addr {
	if ip.IsLinkLocalUnicast() || ip.IsLinkLocalMulticast() || ip.IsInterfaceLocalMulticast() {
		return ip.WithZone(n.Name)
	}
	return ip
}
