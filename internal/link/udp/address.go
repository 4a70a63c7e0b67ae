// Package udp makes links of UDP sockets: multicast, broadcast and unicast, over
// IPv4 and IPv6.
package udp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// An Address is a parsed SCHEME://HOST:PORT?source=ADDR.
type Address struct {
	Scheme string
	Host   string
	Port   uint16
	Source netip.Addr // for a source-specific join
}

// ParseURL checks a URL's form. It looks up no name.
func ParseURL(raw string) (a Address, err error) {
	scheme, rest, _ := strings.Cut(raw, "://")
	hostPort, query, _ := strings.Cut(rest, "?")
	host, port, err := net.SplitHostPort(strings.TrimSuffix(hostPort, "/"))
	if err != nil {
		return a, fmt.Errorf("%q is not %s://HOST:PORT (an IPv6 address goes in brackets)", raw, scheme)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return a, fmt.Errorf("%q: the port must be a number up to 65535", raw)
	}
	a = Address{Scheme: scheme, Host: unescapeZone(host), Port: uint16(number)}
	values, err := url.ParseQuery(query)
	if err != nil || len(values) > 0 && (len(values) > 1 || len(values["source"]) != 1) {
		return a, fmt.Errorf("%q: the only option is one ?source=ADDR", raw)
	}
	if len(values) > 0 {
		if a.Source, err = netip.ParseAddr(strings.Trim(values.Get("source"), "[]")); err != nil {
			return a, fmt.Errorf("%q: the source must be an IP address", raw)
		}
	}
	return a, nil
}

// unescapeZone takes the "%25" that stands before a zone in a strict URL. With
// nothing after it, it is the zone 25.
func unescapeZone(host string) string {
	if address, zone, _ := strings.Cut(host, "%25"); zone != "" {
		return address + "%" + zone
	}
	return host
}

func (a Address) String() string {
	s := a.Scheme + "://" + net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
	if a.Source.IsValid() {
		s += "?source=" + a.Source.String()
	}
	return s
}

// CheckDestination fails for an address that can only be listened on.
func (a Address) CheckDestination() error {
	ip, _ := netip.ParseAddr(a.Host)
	switch {
	case a.Host == "" || ip.IsUnspecified() || a.Port == 0:
		return fmt.Errorf("%v: a destination needs a host or group, and a port", a)
	case a.Source.IsValid():
		return errors.New("?source= is for receivers")
	}
	return nil
}

// resolve prefers IPv4, so that both ends agree on what "localhost" is.
func (a Address) resolve(ctx context.Context) (netip.Addr, error) {
	if a.Host == "" {
		return netip.IPv6Unspecified(), nil
	}
	if ip, err := netip.ParseAddr(a.Host); err == nil {
		return ip.Unmap(), nil
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", a.Host)
	if err != nil {
		return netip.Addr{}, err
	}
	for _, ip := range ips {
		if ip.Unmap().Is4() {
			return ip.Unmap(), nil
		}
	}
	return ips[0], nil
}

func network(ip netip.Addr) string {
	if ip.Is4() {
		return "udp4"
	}
	return "udp6"
}
