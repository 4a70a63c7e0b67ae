package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"

	"golang.org/x/sys/unix"
)

// A rawAddress is a sockaddr_in or a sockaddr_in6.
type rawAddress [unix.SizeofSockaddrInet6]byte

// Where its fields are. The family comes first.
const portAt, ipv4At, ipv6At, zoneAt = 2, 4, 8, 24

// newRawAddress uses the interface's index if the address has a zone.
func newRawAddress(a netip.AddrPort, interfaceIndex int) (raw rawAddress) {
	family := uint16(unix.AF_INET6)
	at := ipv6At
	if a.Addr().Is4() {
		family = unix.AF_INET
		at = ipv4At
	} else if a.Addr().Zone() != "" {
		binary.NativeEndian.PutUint32(raw[zoneAt:], uint32(interfaceIndex))
	}
	binary.NativeEndian.PutUint16(raw[:], family)
	binary.BigEndian.PutUint16(raw[portAt:], a.Port())
	copy(raw[at:], a.Addr().AsSlice())
	return raw
}

func (raw rawAddress) parse() *net.UDPAddr {
	a := &net.UDPAddr{IP: raw[ipv6At:zoneAt], Port: int(binary.BigEndian.Uint16(raw[portAt:]))}
	if binary.NativeEndian.Uint16(raw[:]) == unix.AF_INET {
		a.IP = raw[ipv4At:ipv6At]
	} else if zone := binary.NativeEndian.Uint32(raw[zoneAt:]); zone != 0 {
		a.Zone = strconv.Itoa(int(zone))
	}
	return a
}
