package udp

import (
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/link"
)

// CountsDrops reports whether Receiver.Drops works on this system.
const CountsDrops = true

const bufferSetting = "net.core.rmem_max"

// A batchReader takes many messages in each system call, and lets the kernel
// join datagrams of one size into one message (GRO).
type batchReader struct {
	slots    []slot
	messages []message // one for each slot
	batch    []link.Datagram
	emptied  time.Time // when a read last took all there was
	stopped  atomic.Bool

	lastRaw  rawAddress
	lastFrom net.Addr // the same, parsed

	messagesRead, datagramsRead atomic.Uint64
	messagesDropped, drops      uint64 // as of the last call of Drops
}

// How many messages one system call can take. Answers are few.
const (
	dataSlots   = 32
	answerSlots = 4
)

// longestMessage holds the longest datagram, and all that the kernel may join.
const longestMessage = 1 << 16

// A slot takes one message.
type slot struct {
	part     unix.Iovec
	controls [32]byte
	from     rawAddress
	data     []byte
}

func (r *batchReader) makeSlots(n int) {
	r.slots = make([]slot, n)
	r.messages = make([]message, n)
	for i := range r.slots {
		s := &r.slots[i]
		s.data = make([]byte, longestMessage)
		s.part = newIovec(s.data)
	}
}

// prepare sets what the kernel allows, and returns the size of the socket's buffer.
func (r *Receiver) prepare() (buffer int) {
	r.makeSlots(dataSlots)
	_ = r.socket.control(func(fd int) (err error) {
		_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
		// Hear only the groups joined here, not those of other sockets.
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
		if r.Multicast && r.ip.Is6() {
			// An IPv6 member hears its group on all interfaces. Before Linux 5.7 only root may limit that.
			_ = unix.BindToDevice(fd, r.Interface)
		}
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wantedBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, wantedBuffer)
		}
		buffer, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		return err
	})
	return buffer / 2 // the kernel doubles it, for its own bookkeeping
}

func (r *Receiver) keepDatagramsApart() {
	// This fails only where joining was never on.
	_ = r.socket.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 0) })
}

// gathering is how long datagrams collect between reads. To wake for each burst
// costs more than to read it. The buffer holds several times what 10 Gbit/s bring meanwhile.
const gathering, gatheringBuffer = 2 * time.Millisecond, 16 << 20

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	if r.buffer >= gatheringBuffer {
		time.Sleep(gathering - time.Since(r.emptied))
	}
	r.batch = r.batch[:0]
	for len(r.batch) == 0 {
		if r.stopped.Load() {
			return nil, net.ErrClosed
		}
		for i := range r.slots {
			s := &r.slots[i]
			r.messages[i] = newMessage(&s.from, &s.part, s.controls[:])
		}
		n, err := r.socket.exchange(unix.SYS_RECVMMSG, unix.POLLIN, r.messages)
		if err != nil {
			return nil, fmt.Errorf("cannot receive: %w", err)
		}
		for i, m := range r.messages[:n] {
			r.split(&r.slots[i], m)
		}
		r.messagesRead.Add(uint64(n))
		if 0 < n && n < len(r.messages) {
			r.emptied = time.Now()
		}
	}
	r.datagramsRead.Add(uint64(len(r.batch)))
	return r.batch, nil
}

// split adds a message's datagrams to the batch.
func (r *batchReader) split(s *slot, m message) {
	if s.from != r.lastRaw {
		r.lastRaw = s.from
		r.lastFrom = s.from.parse()
	}
	if m.length == 0 { // which is a message too, for a feed
		r.batch = append(r.batch, link.Datagram{From: r.lastFrom})
	}
	for data := range slices.Chunk(s.data[:m.length], s.datagramSize(m)) {
		r.batch = append(r.batch, link.Datagram{Data: data, From: r.lastFrom})
	}
}

// datagramSize is the size of the datagrams that the kernel has joined, or else of the message.
func (s *slot) datagramSize(m message) int {
	if m.Controllen > 0 {
		header, data, _, err := unix.ParseOneSocketControlMessage(s.controls[:])
		if err == nil && header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO {
			return int(binary.NativeEndian.Uint32(data))
		}
	}
	return max(int(m.length), 1)
}

// answers is a Receiver of a Sender's socket, whose Close leaves that open.
type answers struct {
	link.Receiver
	stop func() error
}

func (a answers) Close() error { return a.stop() }

func (s *Sender) answers() link.Receiver {
	r := &Receiver{socket: s.socket}
	r.makeSlots(answerSlots)
	return answers{Receiver: r, stop: r.stopReading}
}

// stopReading ends a Receive that waits, and all later ones.
func (r *Receiver) stopReading() error {
	r.stopped.Store(true)
	return r.socket.control(func(int) error {
		r.socket.wakeReader()
		return nil
	})
}

// Drops implements link.Receiver. The kernel counts messages, so where it joins
// datagrams this is an estimate, from the mean number in those that were read.
func (r *Receiver) Drops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	err := r.socket.control(func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	})
	if err != nil {
		return r.drops
	}
	fresh := uint64(info[unix.SK_MEMINFO_DROPS] - uint32(r.messagesDropped))
	r.messagesDropped += fresh
	r.drops += max(fresh, fresh*r.datagramsRead.Load()/max(r.messagesRead.Load(), 1))
	return r.drops
}
