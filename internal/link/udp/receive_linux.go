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

// A slot takes one message.
type slot struct {
	part     unix.Iovec
	controls [32]byte
	from     rawAddress
	data     []byte
}

func (r *batchReader) makeSlots(n int) {
	r.slots, r.messages = make([]slot, n), make([]message, n)
	for i := range r.slots {
		s := &r.slots[i]
		s.data = make([]byte, 1<<16)
		s.part = newIovec(s.data)
	}
}

// prepare sets what the kernel allows, and returns the size of the socket's buffer.
func (r *Receiver) prepare() (buffer int) {
	r.makeSlots(32)
	_ = r.socket.control(func(fd int) (err error) {
		_ = unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 1)
		// Hear only the groups joined here, not those of other sockets.
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wantedBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, wantedBuffer)
		}
		buffer, err = unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
		return err
	})
	return buffer / 2 // the kernel doubles it, for its own bookkeeping
}

func (r *Receiver) keepDatagramsApart() {
	_ = r.socket.control(func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 0) }) // fails only where it was never on
}

// gathering is how long datagrams collect between reads. To wake for each burst
// costs more than to read it. The buffer holds several times what 10 Gbit/s bring meanwhile.
const gathering, gatheringBuffer = 2 * time.Millisecond, 16 << 20

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	if r.buffer >= gatheringBuffer {
		time.Sleep(gathering - time.Since(r.emptied))
	}
	for r.batch = r.batch[:0]; len(r.batch) == 0; {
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
		if r.messagesRead.Add(uint64(n)); 0 < n && n < len(r.messages) {
			r.emptied = time.Now()
		}
	}
	r.datagramsRead.Add(uint64(len(r.batch)))
	return r.batch, nil
}

// split adds a message's datagrams to the batch.
func (r *batchReader) split(s *slot, m message) {
	if s.from != r.lastRaw {
		r.lastRaw, r.lastFrom = s.from, s.from.parse()
	}
	size := max(int(m.length), 1)
	if header, data, _, err := unix.ParseOneSocketControlMessage(s.controls[:]); m.Controllen > 0 && err == nil &&
		header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO {
		size = int(binary.NativeEndian.Uint32(data))
	}
	for data := range slices.Chunk(s.data[:m.length], size) {
		r.batch = append(r.batch, link.Datagram{Data: data, From: r.lastFrom})
	}
}

// answers reads a Sender's socket, and leaves it open.
type answers struct{ *Receiver }

func (s *Sender) answers() link.Receiver {
	a := answers{&Receiver{socket: s.socket}}
	a.makeSlots(4)
	return a
}

func (a answers) Close() error {
	a.stopped.Store(true)
	return a.socket.control(func(int) error {
		a.socket.wakeReader()
		return nil
	})
}

// Drops implements link.Receiver. The kernel counts messages, so where it joins
// datagrams this is an estimate, from the mean number in those that were read.
func (r *Receiver) Drops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	if r.socket.control(func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	}) == nil {
		fresh := uint64(info[unix.SK_MEMINFO_DROPS] - uint32(r.messagesDropped))
		r.messagesDropped += fresh
		r.drops += max(fresh, fresh*r.datagramsRead.Load()/max(r.messagesRead.Load(), 1))
	}
	return r.drops
}
