package udp

import (
	"context"
	"net/netip"
	"slices"
	"time"
)

// lookUpInterval is how late a host that has moved is followed.
const lookUpInterval = 10 * time.Second

// A hostName is looked up again and again, and never waited for.
type hostName struct {
	lookUp  func() ([]netip.Addr, error)
	due     time.Time
	results chan []netip.Addr // nil unless a look-up is under way
}

type resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// newHostName returns nil for a host that is an address.
func newHostName(ctx context.Context, r resolver, host string) *hostName {
	if _, err := netip.ParseAddr(host); err == nil {
		return nil
	}
	return &hostName{
		lookUp: func() ([]netip.Addr, error) { return r.LookupNetIP(ctx, "ip", host) },
		due:    time.Now().Add(lookUpInterval),
	}
}

// follow returns the address to use in place of the present one. That stays for as long
// as the name has it, or has no other of its IP version.
func (h *hostName) follow(present netip.Addr) netip.Addr {
	if h == nil || time.Now().Before(h.due) {
		return present
	}
	if h.results == nil {
		results := make(chan []netip.Addr, 1)
		h.results = results
		go func() {
			found, _ := h.lookUp() // a name server that is away moves no host
			results <- found
		}()
	}
	select {
	case found := <-h.results:
		h.results = nil
		h.due = time.Now().Add(lookUpInterval)
		return chooseAddress(found, present)
	default:
		return present
	}
}

func chooseAddress(found []netip.Addr, present netip.Addr) netip.Addr {
	var usable []netip.Addr
	for _, ip := range found {
		ip = ip.Unmap()
		if ip.Is4() == present.Is4() && !ip.IsUnspecified() {
			usable = append(usable, ip.WithZone(""))
		}
	}
	if len(usable) == 0 || slices.Contains(usable, present.WithZone("")) {
		return present
	}
	return usable[0]
}
