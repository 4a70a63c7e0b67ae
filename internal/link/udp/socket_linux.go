package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A socket is hidden from Go's poller, which the kernel would wake for every
// datagram that comes or has left, whether or not anyone waits.
type socket struct {
	using   sync.RWMutex // held to read while fd and alarm are in use
	closing atomic.Bool
	fd      int
	alarm   int // an eventfd, which ends a wait to read
	lasting *net.UDPConn

	hearsErrors atomic.Bool
}

// adopt takes conn's place, and closes it.
func adopt(conn *net.UDPConn) (_ *socket, err error) {
	defer conn.Close()
	s := new(socket)
	if s.alarm, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	if err := control(conn, func(fd int) (err error) {
		s.fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return os.NewSyscallError("dup", err)
	}); err != nil {
		return nil, errors.Join(err, unix.Close(s.alarm))
	}
	return s, nil
}

func control(conn *net.UDPConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	err = raw.Control(func(fd uintptr) { inner = use(int(fd)) })
	return errors.Join(err, inner)
}

func (s *socket) control(use func(fd int) error) error {
	s.using.RLock()
	defer s.using.RUnlock()
	if s.closing.Load() {
		return net.ErrClosed
	}
	return use(s.fd)
}

// newConn shows the socket to the poller, until the result is closed.
func (s *socket) newConn() (conn *net.UDPConn, err error) {
	err = s.control(func(fd int) error {
		if fd, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err != nil {
			return os.NewSyscallError("dup", err)
		}
		conn, err = connOf(fd)
		return err
	})
	return conn, err
}

// configure lends the socket out for its options to be set.
func (s *socket) configure(set func(*net.UDPConn) error) error {
	conn, err := s.newConn()
	if err != nil {
		return err
	}
	return errors.Join(set(conn), conn.Close())
}

// conn returns the socket as package net has it. It lasts until Close.
func (s *socket) conn() (_ *net.UDPConn, err error) {
	if s.lasting == nil {
		s.lasting, err = s.newConn()
	}
	return s.lasting, err
}

// A message is the kernel's mmsghdr.
type message struct {
	unix.Msghdr
	length uint32
}

func newMessage(address *rawAddress, data *unix.Iovec, controls []byte) message {
	m := message{Msghdr: unix.Msghdr{
		Name:    &address[0],
		Namelen: uint32(len(address)),
		Iov:     data,
		Control: unsafe.SliceData(controls),
	}}
	m.SetIovlen(1)
	m.SetControllen(len(controls))
	return m
}

func newIovec(data []byte) unix.Iovec {
	v := unix.Iovec{Base: &data[0]}
	v.SetLen(len(data))
	return v
}

// exchange calls sendmmsg or recvmmsg, and waits for the event if that would block.
// It returns no messages, and no error, after a wait.
func (s *socket) exchange(call uintptr, event int16, messages []message) (n int, err error) {
	err = s.control(func(fd int) error {
		// The call never sleeps, so the scheduler need not hear of it and wake a thread.
		done, _, errno := unix.RawSyscall6(call, uintptr(fd),
			uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			n = int(done)
			return nil
		case unix.EAGAIN, unix.EINTR:
			return s.await(event)
		}
		if !s.hearsErrors.Load() {
			return errno
		}
		s.discardErrors()
		if event == unix.POLLIN { // it was about a write
			return nil
		}
		return errno
	})
	return n, err
}

// hearErrors makes a write fail when a queue of this machine drops it. ICMP errors then
// come too: each fails one call, and waits in the socket until it is discarded.
func (s *socket) hearErrors() {
	s.hearsErrors.Store(true)
	_ = s.control(func(fd int) error { // the option of the other IP version is refused
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1)
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
	})
}

// discardErrors frees the room that they take from answers.
func (s *socket) discardErrors() {
	const flags = unix.MSG_ERRQUEUE | unix.MSG_DONTWAIT
	var empty unix.Msghdr
	for errno := unix.Errno(0); errno == 0; {
		_, _, errno = unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&empty)), flags)
	}
}

// queued returns the memory of the datagrams that were written, and have not left the machine.
func (s *socket) queued() (bytes int) {
	_ = s.control(func(fd int) error { // a socket that cannot tell holds nothing up
		n, err := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
		bytes = int(n)
		return err
	})
	return bytes
}

// errNoRoom ends a wait to write, so that the writer can decide whether to go on.
var errNoRoom = errors.New("the interface has taken nothing for a second")

// await waits to read until the alarm rings, and to write for a second.
func (s *socket) await(event int16) error {
	const forever, oneSecond = -1, 1000
	watched := []unix.PollFd{{Fd: int32(s.fd), Events: event}, {Fd: int32(s.alarm), Events: unix.POLLIN}}
	timeout := forever
	if event == unix.POLLOUT {
		watched = watched[:1]
		timeout = oneSecond
	}
	ready, err := unix.Poll(watched, timeout)
	switch {
	case errors.Is(err, unix.EINTR):
	case err != nil:
		return err
	case ready == 0:
		return errNoRoom
	case watched[0].Revents&unix.POLLERR != 0:
		s.discardErrors()
	case event == unix.POLLIN && watched[1].Revents != 0:
		_, _ = unix.Read(s.alarm, make([]byte, 8)) // resets it
	}
	return nil
}

// wakeReader ends the reader's wait, or its next one.
func (s *socket) wakeReader() {
	_, _ = unix.Write(s.alarm, binary.NativeEndian.AppendUint64(nil, 1)) // fails only if it has rung already
}

// Close interrupts a reader.
func (s *socket) Close() (err error) {
	if s.closing.Swap(true) {
		return net.ErrClosed
	}
	s.wakeReader()
	s.using.Lock()
	defer s.using.Unlock()
	if s.lasting != nil {
		err = s.lasting.Close()
	}
	return errors.Join(err, unix.Close(s.fd), unix.Close(s.alarm))
}
