package udp

import (
	"bytes"
	"encoding/binary"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A monitor gets the kernel's notices about interfaces, addresses, routes, neighbours
// and queues. They are there as soon as the change is made. A nil monitor hears nothing.
type monitor struct {
	fd     int
	buffer []byte
}

// newMonitor returns nil where the system refuses one.
func newMonitor() *monitor {
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_NEIGH | unix.RTMGRP_TC |
		unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE
	fd, err := openNetlink()
	if err != nil {
		return nil
	}
	m := &monitor{fd: fd, buffer: make([]byte, netlinkBuffer)}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		m.close()
		return nil
	}
	return m
}

// takeNotices reads all that wait, and reports whether any bears on a path. Without
// any, it is one system call that does not sleep.
func (m *monitor) takeNotices(p *path) (changed bool) {
	if m == nil {
		return false
	}
	var routesChanged bool
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(m.fd),
			uintptr(unsafe.Pointer(&m.buffer[0])), uintptr(len(m.buffer)), unix.MSG_DONTWAIT, 0, 0)
		if errno == unix.ENOBUFS { // some were lost
			changed = true
			continue
		}
		if errno != 0 {
			return changed || routesChanged && p.lookUpRoute() != p.route
		}
		notices, _ := syscall.ParseNetlinkMessage(m.buffer[:n]) // the kernel's are whole
		for _, notice := range notices {
			switch notice.Header.Type {
			case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
				routesChanged = true
			case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
				hop := p.route.neighbour
				changed = changed || hop.IsValid() && bytes.Contains(notice.Data, hop.AsSlice())
			default:
				changed = changed || interfaceOf(notice) == p.via.Index
			}
		}
	}
}

// interfaceOf returns the index, which notices of links, addresses and queues have in one place.
func interfaceOf(notice syscall.NetlinkMessage) int {
	const at, size = 4, 4
	if len(notice.Data) < at+size {
		return 0
	}
	return int(binary.NativeEndian.Uint32(notice.Data[at:]))
}

func (m *monitor) close() {
	if m != nil {
		_ = unix.Close(m.fd) // it was only read
	}
}
