package udp

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"strconv"
	"syscall"

	"golang.org/x/sys/windows"
)

// listenShared binds the wildcard, since Windows cannot bind a group. It gives a
// socket only the groups that this socket has joined.
func listenShared(at netip.AddrPort, _ *nic) (*net.UDPConn, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var inner error
		err := raw.Control(func(fd uintptr) {
			inner = syscall.SetsockoptInt(syscall.Handle(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
		})
		return errors.Join(err, inner)
	}}
	conn, err := config.ListenPacket(context.Background(), network(at.Addr()), ":"+strconv.Itoa(int(at.Port())))
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

var faults = map[Fault][]syscall.Errno{
	Echo:     {windows.WSAECONNRESET, windows.WSAENETRESET, windows.WSAECONNREFUSED, windows.ERROR_PORT_UNREACHABLE},
	Full:     {windows.WSAENOBUFS, windows.WSAEWOULDBLOCK, windows.ERROR_NO_SYSTEM_RESOURCES},
	TooLarge: {windows.WSAEMSGSIZE},
	Final: {
		windows.WSAEBADF, windows.WSAENOTSOCK, windows.WSAEFAULT, windows.WSAESHUTDOWN,
		windows.WSAEAFNOSUPPORT, windows.WSAEDESTADDRREQ, windows.WSAEISCONN,
	},
}

var usualCauses = map[syscall.Errno]string{windows.WSAEACCES: "a rule of this machine's firewall"}
