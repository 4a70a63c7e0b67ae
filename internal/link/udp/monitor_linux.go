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

// takeNotices reads all that wait, and returns what they say of a path. Without
// any, it is one system call that does not sleep.
func (m *monitor) takeNotices(p *path) (heard news) {
	if m == nil {
		return news{}
	}
	var routesChanged bool
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(m.fd),
			uintptr(unsafe.Pointer(&m.buffer[0])), uintptr(len(m.buffer)), unix.MSG_DONTWAIT, 0, 0)
		if errno == unix.ENOBUFS { // some were lost
			heard.changed = true
			continue
		}
		if errno != 0 {
			heard.changed = heard.changed || routesChanged && p.lookUpRoute() != p.route
			return heard
		}
		notices, _ := syscall.ParseNetlinkMessage(m.buffer[:n]) // the kernel's are whole
		for _, notice := range notices {
			switch notice.Header.Type {
			case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
				routesChanged = true
			case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
				hop := p.route.neighbour
				heard.changed = heard.changed || hop.IsValid() && bytes.Contains(notice.Data, hop.AsSlice())
			default:
				if interfaceOf(notice) == p.via.Index {
					heard.changed = true
					heard.purged = heard.purged || tellsOfPurge(notice)
				}
			}
		}
	}
}

// tellsOfPurge reports whether an interface has stopped, or has lost its queue.
func tellsOfPurge(notice syscall.NetlinkMessage) bool {
	switch notice.Header.Type {
	case unix.RTM_DELLINK, unix.RTM_DELQDISC:
		return true
	case unix.RTM_NEWLINK:
		header, _ := parseBody[unix.IfInfomsg](notice.Data)
		return header.Flags&unix.IFF_RUNNING == 0
	}
	return false
}

// awaitChanges returns once a change to an interface that is under way has been made and
// announced. The kernel lists the queues under the lock that such a change holds.
func awaitChanges() {
	_, _ = askKernel(unix.RTM_GETQDISC, unix.NLM_F_DUMP, queueHeader{}) // only the wait matters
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
