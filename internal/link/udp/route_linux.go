package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// route asks the kernel which interface leads to an address. The source address
// of a probe would mislead: a route through lo takes another interface's.
func (all nics) route(to netip.Addr) *nic {
	index := routeIndex(to)
	for i := range all {
		if all[i].Index == index {
			return &all[i]
		}
	}
	return nil
}

// routeIndex returns 0 if there is no route.
func routeIndex(to netip.Addr) int {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return 0
	}
	defer func() { _ = unix.Close(fd) }()

	family := uint8(unix.AF_INET6)
	address := to.AsSlice()
	if to.Is4() {
		family = unix.AF_INET
	}
	attribute := unix.RtAttr{Len: uint16(unix.SizeofRtAttr + len(address)), Type: unix.RTA_DST}
	length := unix.SizeofNlMsghdr + unix.SizeofRtMsg + uint32(attribute.Len)
	request, err := binary.Append(nil, binary.NativeEndian, struct {
		unix.NlMsghdr
		unix.RtMsg
		unix.RtAttr
	}{
		unix.NlMsghdr{Len: length, Type: unix.RTM_GETROUTE, Flags: unix.NLM_F_REQUEST},
		unix.RtMsg{Family: family, Dst_len: uint8(to.BitLen())},
		attribute,
	})
	if err != nil {
		return 0
	}
	kernel := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	if err := unix.Sendto(fd, append(request, address...), 0, kernel); err != nil {
		return 0
	}
	reply := make([]byte, 8192)
	n, _, err := unix.Recvfrom(fd, reply, 0)
	if err != nil {
		return 0
	}
	messages, _ := syscall.ParseNetlinkMessage(reply[:n])
	for _, m := range messages {
		attributes, _ := syscall.ParseNetlinkRouteAttr(&m) // none in an error message
		for _, a := range attributes {
			if a.Attr.Type == unix.RTA_OIF {
				return int(binary.NativeEndian.Uint32(a.Value))
			}
		}
	}
	return 0
}

// routeMTU returns the MTU that the kernel knows for a path, or 0.
func routeMTU(to netip.AddrPort) (mtu int) {
	probe, err := net.DialUDP(network(to.Addr()), nil, net.UDPAddrFromAddrPort(to)) // sends nothing
	if err != nil {
		return 0
	}
	defer probe.Close()
	err = control(probe, func(fd int) (err error) {
		if to.Addr().Is6() {
			mtu, err = unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU)
		} else {
			mtu, err = unix.GetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU)
		}
		return err
	})
	if err != nil {
		return 0
	}
	return mtu
}
