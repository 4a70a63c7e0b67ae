package udp

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func control(conn *net.UDPConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var inner error
	err = raw.Control(func(fd uintptr) { inner = use(int(fd)) })
	return errors.Join(err, inner)
}

// openSender returns a socket that refuses to fragment.
func openSender(to netip.Addr, via *nic, pin bool) (*net.UDPConn, error) {
	conn, err := net.ListenUDP(network(to), nil)
	if err != nil {
		return nil, err
	}
	err = control(conn, func(fd int) error {
		if to.Is4() {
			return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
		}
		return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_DO)
	})
	if err := errors.Join(err, pinTo(conn, via, pin)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

func pinTo(conn *net.UDPConn, via *nic, pin bool) error {
	if !pin {
		return nil
	}
	return control(conn, func(fd int) error { return unix.BindToDevice(fd, via.Name) })
}

// What the kernel takes in one segmented write.
const (
	maxSegments       = 64
	maxSegmentedBytes = 65507 - 20 // the least over both IP versions
)

// A batchWriter has the kernel split long writes into datagrams (GSO). Where
// that fails, it sends many datagrams in each system call instead.
type batchWriter struct {
	started, segmenting bool
	segmentSize         []byte // a control message
	messages            []ipv4.Message
}

func (s *Sender) writeBatch(batch []byte, size int) error {
	if !s.started {
		s.started, s.segmentSize = true, newControlMessage(unix.SOL_UDP, unix.UDP_SEGMENT, 2)
		s.segmenting = control(s.conn, func(fd int) error { // an old kernel would ignore the message
			_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
			return err
		}) == nil
	}
	binary.NativeEndian.PutUint16(s.segmentSize[unix.CmsgLen(0):], uint16(size))
	for part := range slices.Chunk(batch, size*max(min(maxSegments, maxSegmentedBytes/size), 1)) {
		if err := s.writePart(part, size); err != nil {
			return err
		}
	}
	return nil
}

func (s *Sender) writePart(part []byte, size int) error {
	if len(part) <= size {
		return s.writeEach(part, size)
	}
	if s.segmenting {
		_, _, err := s.conn.WriteMsgUDPAddrPort(part, s.segmentSize, s.to)
		if errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) { // the device or the route cannot do it
			s.segmenting = false
		} else if !errors.Is(err, unix.ENOBUFS) {
			return err
		}
	}
	to := net.UDPAddrFromAddrPort(s.to)
	s.messages = s.messages[:0]
	for datagram := range slices.Chunk(part, size) {
		s.messages = append(s.messages, ipv4.Message{Buffers: [][]byte{datagram}, Addr: to})
	}
	sent, _ := ipv4.NewPacketConn(s.conn).WriteBatch(s.messages, 0)    // the batch calls serve IPv6 too
	return s.writeEach(part[min(max(sent, 0)*size, len(part)):], size) // which meets any error again
}

func newControlMessage(level, kind int32, size int) []byte {
	message := make([]byte, unix.CmsgSpace(size))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(size))
	return message
}
