//go:build unix

package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// listenShared binds a group or broadcast address, which other sockets may bind
// too. Package net would bind the wildcard, and so hear every group on the port.
func listenShared(at netip.AddrPort, via *nic) (*net.UDPConn, error) {
	var address unix.Sockaddr
	family := unix.AF_INET6
	if ip := at.Addr(); ip.Is4() {
		family = unix.AF_INET
		address = &unix.SockaddrInet4{Addr: ip.As4(), Port: int(at.Port())}
	} else {
		address = &unix.SockaddrInet6{Addr: ip.As16(), Port: int(at.Port()), ZoneId: uint32(via.Index)}
	}
	syscall.ForkLock.RLock()
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1); err != nil {
		return nil, errors.Join(os.NewSyscallError("setsockopt", err), unix.Close(fd))
	}
	if err := unix.Bind(fd, address); err != nil {
		return nil, errors.Join(os.NewSyscallError("bind", err), unix.Close(fd))
	}
	return connOf(fd)
}

// connOf takes a descriptor over.
func connOf(fd int) (*net.UDPConn, error) {
	f := os.NewFile(uintptr(fd), "udp")
	defer f.Close()
	conn, err := net.FilePacketConn(f)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

var faults = map[Fault][]syscall.Errno{
	Echo:     {unix.ECONNREFUSED, unix.ECONNRESET},
	Full:     {unix.ENOBUFS, unix.ENOMEM, unix.EAGAIN},
	TooLarge: {unix.EMSGSIZE},
	Final:    {unix.EBADF, unix.ENOTSOCK, unix.EFAULT, unix.EPIPE, unix.EAFNOSUPPORT, unix.EDESTADDRREQ, unix.EISCONN},
}

var usualCauses = map[syscall.Errno]string{
	unix.EPERM:  "a rule of this machine's firewall",
	unix.EACCES: "a prohibit route, or a firewall",
	unix.EINVAL: "a blackhole route",
}
