package udp

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// An Inspector is a link.Inspector for a socket.
type Inspector struct {
	ip            netip.Addr
	interfaceName string // empty for a socket that listens on all
	filtered      uint64 // what the reverse path filter had dropped at the last look
}

// Inspect returns an Inspector for r, and for any socket that replaces it.
func Inspect(r *Receiver) *Inspector {
	return &Inspector{ip: r.ip, interfaceName: r.Interface, filtered: reversePathDrops()}
}

// WhySilent implements link.Inspector.
func (i *Inspector) WhySilent() string {
	candidates, err := i.interfaces()
	switch {
	case err != nil || i.interfaceName == "":
	case len(candidates) == 0:
		return fmt.Sprintf("the interface %s is gone", i.interfaceName)
	case candidates[0].Flags&net.FlagUp == 0:
		return fmt.Sprintf("the interface %s is down", i.interfaceName)
	case candidates[0].Flags&net.FlagRunning == 0:
		return fmt.Sprintf("the interface %s has no carrier", i.interfaceName)
	}
	return i.whyFiltered(candidates)
}

// Forget implements link.Inspector.
func (i *Inspector) Forget() { i.filtered = reversePathDrops() }

// whyFiltered names the filter only while it drops something, for most systems have it on.
func (i *Inspector) whyFiltered(candidates nics) string {
	before := i.filtered
	i.filtered = reversePathDrops()
	takesIPv4 := i.ip.Is4() || i.ip.IsUnspecified()
	if !takesIPv4 || i.ip.IsLoopback() || i.filtered <= before {
		return ""
	}
	settings := reversePathSettings(candidates)
	if len(settings) == 0 {
		return ""
	}
	return "rp_filter is dropping datagrams, since no route leads back to their sender by the interface they came in on; " +
		"add such a route, or run: sysctl -w " + strings.Join(settings, "=0 ") + "=0"
}

// MTU implements link.Inspector.
func (i *Inspector) MTU() int {
	if n, err := net.InterfaceByName(i.interfaceName); err == nil {
		return n.MTU
	}
	return 0
}

// interfaces returns those by which datagrams may come.
func (i *Inspector) interfaces() (nics, error) {
	all, err := listInterfaces()
	if i.interfaceName == "" {
		return all, err
	}
	if n := all.named(i.interfaceName); n != nil {
		return nics{*n}, nil
	}
	return nil, err
}
