package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// route asks the kernel which interface leads to an address. The source address
// of a probe would mislead: a route through lo takes another interface's.
func (all nics) route(to netip.AddrPort) *nic {
	index := lookUpRoute(to, 0).index
	for i := range all {
		if all[i].Index == index {
			return &all[i]
		}
	}
	return nil
}

func familyOf(ip netip.Addr) uint8 {
	if ip.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// lookUpRoute keeps to the interface of that index, unless it is 0. It returns the
// zero route if there is none.
func lookUpRoute(destination netip.AddrPort, through int) (r route) {
	to := destination.Addr()
	fields := []attribute{
		{kind: unix.RTA_DST, value: to.AsSlice()},
		// A rule may choose the route by these.
		{kind: unix.RTA_IP_PROTO, value: []byte{unix.IPPROTO_UDP}},
		{kind: unix.RTA_DPORT, value: binary.BigEndian.AppendUint16(nil, destination.Port())},
	}
	if through != 0 {
		fields = append(fields, attribute{kind: unix.RTA_OIF, value: appendStruct(nil, uint32(through))})
	}
	replies, err := askKernel(unix.RTM_GETROUTE, 0, unix.RtMsg{Family: familyOf(to), Dst_len: uint8(to.BitLen())}, fields...)
	if err != nil || len(replies) == 0 {
		return route{}
	}
	header, attributes := parseBody[unix.RtMsg](replies[0])
	r.isLocal = header.Type == unix.RTN_LOCAL
	hop := to.WithZone("")
	for a := range attributes {
		switch a.kind {
		case unix.RTA_OIF:
			r.index = int(binary.NativeEndian.Uint32(a.value))
		case unix.RTA_PREFSRC:
			r.source, _ = netip.AddrFromSlice(a.value)
		case unix.RTA_GATEWAY:
			hop, _ = netip.AddrFromSlice(a.value)
		case unix.RTA_VIA: // a gateway of the other IP version, after two bytes that say so
			hop, _ = netip.AddrFromSlice(a.value[2:])
		}
	}
	if header.Type == unix.RTN_UNICAST && !to.IsMulticast() {
		r.neighbour = hop
	}
	return r
}

// lookUpNeighbour returns what the kernel knows of a hardware address on an interface.
func lookUpNeighbour(ip netip.Addr, via *nic) neighbourState {
	const usable = unix.NUD_PERMANENT | unix.NUD_NOARP | unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE
	if len(via.HardwareAddr) == 0 || via.Flags&(net.FlagLoopback|net.FlagPointToPoint) != 0 {
		return resolved
	}
	entries, err := askKernel(unix.RTM_GETNEIGH, unix.NLM_F_DUMP, unix.NdMsg{Family: familyOf(ip)})
	if err != nil { // what cannot be known holds nothing up
		return resolved
	}
	for _, entry := range entries {
		header, attributes := parseBody[unix.NdMsg](entry)
		for a := range attributes {
			if int(header.Ifindex) != via.Index || a.kind != unix.NDA_DST || !slices.Equal(a.value, ip.AsSlice()) {
				continue
			}
			switch {
			case header.State&usable != 0:
				return resolved
			case header.State&unix.NUD_INCOMPLETE != 0:
				return beingAsked
			}
			return unanswered
		}
	}
	return unlisted
}

// A queueHeader is the kernel's tcmsg.
type queueHeader struct {
	Family               uint8
	_                    [3]byte
	Ifindex              int32
	Handle, Parent, Info uint32
}

// isShaped reports whether an interface has a queue that holds datagrams back to keep a rate.
func isShaped(via *nic) bool {
	queues, _ := askKernel(unix.RTM_GETQDISC, unix.NLM_F_DUMP, queueHeader{}) // what cannot be known changes nothing
	for _, queue := range queues {
		header, attributes := parseBody[queueHeader](queue)
		for a := range attributes {
			if int(header.Ifindex) == via.Index && a.kind == unix.TCA_KIND {
				if slices.Contains([]string{"tbf", "htb", "hfsc", "cake"}, unix.ByteSliceToString(a.value)) {
					return true
				}
			}
		}
	}
	return false
}

// routeMTU returns the MTU that the kernel knows for a path, or 0. If via is not nil,
// the path is that through it.
func routeMTU(to netip.AddrPort, via *nic) (mtu int) {
	var dialer net.Dialer
	if via != nil {
		dialer.Control = func(_, _ string, raw syscall.RawConn) (err error) {
			_ = raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), via.Name) }) // the socket is open
			return err
		}
	}
	probe, err := dialer.Dial(network(to.Addr()), to.String()) // sends nothing
	if err != nil {
		return 0
	}
	defer probe.Close()
	err = control(probe.(*net.UDPConn), func(fd int) (err error) {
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
