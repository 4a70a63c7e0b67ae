package udp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/link"
)

// openSender returns a socket that refuses to fragment.
func openSender(to netip.Addr, _ *nic, _ bool) (*net.UDPConn, error) {
	conn, err := net.ListenUDP(network(to), nil)
	if err != nil {
		return nil, err
	}
	if err := control(conn, func(fd int) error { return setDiscovery(fd, to, unix.IP_PMTUDISC_DO) }); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// setDiscovery takes a mode of path MTU discovery. Both IP versions number them alike.
func setDiscovery(fd int, to netip.Addr, mode int) error {
	if to.Is4() {
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode)
	}
	return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, mode)
}

func (s *Sender) allowFragments() (undo func()) {
	set := func(mode int) { // what fails here fails the write too
		_ = s.socket.control(func(fd int) error { return setDiscovery(fd, s.path.to.Addr(), mode) })
	}
	segmenting := s.segmenting
	s.segmenting = false
	set(unix.IP_PMTUDISC_WANT)
	return func() {
		s.segmenting = segmenting
		set(unix.IP_PMTUDISC_DO)
	}
}

// pinTo needs no privilege, however often it is called, as SO_BINDTODEVICE would. Only
// in a VRF does it take that too, for answers reach no other socket there.
func pinTo(conn *net.UDPConn, to netip.Addr, via *nic) error {
	index := string(binary.BigEndian.AppendUint32(nil, uint32(via.Index)))
	return control(conn, func(fd int) error {
		if isInVRF(via) {
			_ = unix.BindToDevice(fd, via.Name) // an ordinary user's first call holds
		}
		if to.Is4() {
			return unix.SetsockoptString(fd, unix.IPPROTO_IP, unix.IP_UNICAST_IF, index)
		}
		return unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_IF, index)
	})
}

func isInVRF(via *nic) bool {
	return slices.ContainsFunc([]string{"uevent", "master/uevent"}, func(name string) bool {
		facts, _ := os.ReadFile(filepath.Join("/sys/class/net", via.Name, name)) // most have no master
		return bytes.Contains(facts, []byte("DEVTYPE=vrf"))
	})
}

// What the kernel takes in one segmented write.
const (
	maxSegments       = 64
	maxSegmentedBytes = 65507 - 20 // the least over both IP versions
)

// A batchWriter sends a batch in one system call, as long messages that the
// kernel splits into datagrams (GSO). Where that fails, each datagram is a message.
type batchWriter struct {
	segmenting  bool
	segmentSize []byte // a control message
	address     rawAddress
	messages    []message
	parts       []unix.Iovec // one for each message
	standstill  standstill   // since the last write that was taken
}

func (s *Sender) prepare() {
	s.segmentSize = newControlMessage(unix.SOL_UDP, unix.UDP_SEGMENT, 2)
	// An old kernel would ignore the message, so ask whether it knows the option.
	err := s.socket.control(func(fd int) error {
		_, err := unix.GetsockoptInt(fd, unix.SOL_UDP, unix.UDP_SEGMENT)
		return err
	})
	s.segmenting = err == nil
}

// write is a WriteFunc. A queue that keeps a rate gets single datagrams, for it would
// drop part of a long message without a word.
func (s *Sender) write(batch []byte, size int) (rest []byte, err error) {
	if !s.segmenting || s.isShaped || len(batch) <= size {
		return s.writeMessages(batch, size, nil)
	}
	binary.NativeEndian.PutUint16(s.segmentSize[unix.CmsgLen(0):], uint16(size))
	batch, err = s.writeMessages(batch, size*max(min(maxSegments, maxSegmentedBytes/size), 1), s.segmentSize)
	cannotSegment := errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL)
	if !cannotSegment && !errors.Is(err, unix.ENOBUFS) {
		return batch, err
	}
	// A blackhole route and a smaller MTU give EINVAL too, but refuse single datagrams as well.
	rest, err = s.writeMessages(batch, size, nil)
	if cannotSegment && err == nil {
		s.segmenting = false
	}
	return rest, err
}

// writeMessages is write, for messages of up to so many bytes.
func (s *Sender) writeMessages(batch []byte, each int, controls []byte) (rest []byte, _ error) {
	s.address = newRawAddress(s.path.to, s.path.via.Index)
	s.parts = s.parts[:0]
	s.messages = s.messages[:0]
	for part := range slices.Chunk(batch, each) {
		s.parts = append(s.parts, newIovec(part))
	}
	for i := range s.parts {
		s.messages = append(s.messages, newMessage(&s.address, &s.parts[i], controls))
	}
	for done := 0; done < len(s.messages); {
		sent, err := s.socket.exchange(unix.SYS_SENDMMSG, unix.POLLOUT, s.messages[done:])
		if errors.Is(err, errNoRoom) || errors.Is(err, unix.ENOBUFS) {
			if err := s.checkQueue(); err != nil {
				return batch[done*each:], err
			}
		}
		if errors.Is(err, errNoRoom) {
			continue
		}
		if err != nil {
			err = os.NewSyscallError("sendmmsg", err)
			return batch[done*each:], &net.OpError{Op: "write", Net: "udp", Addr: net.UDPAddrFromAddrPort(s.path.to), Err: err}
		}
		if sent > 0 {
			s.standstill = standstill{}
		}
		done += sent
	}
	return nil, nil
}

// checkQueue fails if a full queue has stood still for too long, or nobody waits for it any more.
func (s *Sender) checkQueue() error {
	if err := s.cancelled(); err != nil {
		return err
	}
	queued := s.socket.queued()
	stood := s.standstill.measure(queued)
	if queued > 0 && stood > queuePatience {
		return link.Mark(fmt.Errorf("the queue of %s has not moved for %v", s.path.via.Name, queuePatience), link.ErrDown)
	}
	return nil
}

func newControlMessage(level, kind int32, size int) []byte {
	message := make([]byte, unix.CmsgSpace(size))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level = level
	header.Type = kind
	header.SetLen(unix.CmsgLen(size))
	return message
}
