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

// A batchWriter sends a batch in one system call, as long messages that the
// kernel splits into datagrams (GSO). Where that fails, each datagram is a message.
type batchWriter struct {
	socket      *ipv4.PacketConn // its batch calls serve IPv6 too
	segmenting  bool
	segmentSize []byte // a control message
	messages    []ipv4.Message
	parts       [][]byte // one for each message
}

func (s *Sender) startBatches() {
	s.socket, s.segmentSize = ipv4.NewPacketConn(s.conn), newControlMessage(unix.SOL_UDP, unix.UDP_SEGMENT, 2)
	s.segmenting = control(s.conn, func(fd int) error { // an old kernel would ignore the message
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		return err
	}) == nil
}

func (s *Sender) writeBatch(batch []byte, size int) error {
	if s.socket == nil {
		s.startBatches()
	}
	if s.segmenting && len(batch) > size {
		binary.NativeEndian.PutUint16(s.segmentSize[unix.CmsgLen(0):], uint16(size))
		var err error
		batch, err = s.writeMessages(batch, size*max(min(maxSegments, maxSegmentedBytes/size), 1), s.segmentSize)
		if errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) { // the device or the route cannot do it
			s.segmenting = false
		} else if !errors.Is(err, unix.ENOBUFS) {
			return err
		}
	}
	if len(batch) > size {
		batch, _ = s.writeMessages(batch, size, nil)
	}
	return s.writeEach(batch, size) // which meets any error again
}

// writeMessages sends parts of up to so many bytes, and returns what an error left unsent.
func (s *Sender) writeMessages(batch []byte, each int, controls []byte) (rest []byte, _ error) {
	to := net.UDPAddrFromAddrPort(s.to)
	s.parts, s.messages = slices.AppendSeq(s.parts[:0], slices.Chunk(batch, each)), s.messages[:0]
	for i := range s.parts {
		s.messages = append(s.messages, ipv4.Message{Buffers: s.parts[i : i+1], OOB: controls, Addr: to})
	}
	for done := 0; done < len(s.messages); {
		sent, err := s.socket.WriteBatch(s.messages[done:], 0)
		if err != nil {
			return batch[done*each:], err
		}
		done += sent
	}
	return nil, nil
}

func newControlMessage(level, kind int32, size int) []byte {
	message := make([]byte, unix.CmsgSpace(size))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(size))
	return message
}
