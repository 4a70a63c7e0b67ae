package udp

import (
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/link"
)

// CountsDrops reports whether Receiver.Drops works on this system.
const CountsDrops = true

const bufferSetting = "net.core.rmem_max"

// A batchReader takes many messages in each system call, and lets the kernel
// join datagrams of one size into one message (GRO).
type batchReader struct {
	socket   *ipv4.PacketConn // its batch calls serve IPv6 too
	messages []ipv4.Message
	batch    []link.Datagram
	emptied  time.Time // when a read last took all there was

	messagesRead, datagramsRead atomic.Uint64
	messagesDropped, drops      uint64 // as of the last call of Drops
}

// prepare sets what the kernel allows, and returns the size of the socket's buffer.
func (r *Receiver) prepare() (buffer int) {
	r.socket, r.messages = ipv4.NewPacketConn(r.conn), make([]ipv4.Message, 32)
	for i := range r.messages {
		r.messages[i] = ipv4.Message{Buffers: [][]byte{make([]byte, 1<<16)}, OOB: make([]byte, unix.CmsgSpace(4))}
	}
	_ = control(r.conn, func(fd int) (err error) {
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
	_ = control(r.conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_UDP, unix.UDP_GRO, 0) }) // fails only where it was never on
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
		n, err := r.socket.ReadBatch(r.messages, 0)
		if err != nil {
			return nil, err
		}
		for _, m := range r.messages[:n] {
			size := max(m.N, 1)
			if header, data, _, err := unix.ParseOneSocketControlMessage(m.OOB[:cap(m.OOB)]); m.NN > 0 && err == nil &&
				header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO {
				size = int(binary.NativeEndian.Uint32(data))
			}
			for data := range slices.Chunk(m.Buffers[0][:m.N], size) {
				r.batch = append(r.batch, link.Datagram{Data: data, From: m.Addr})
			}
		}
		if r.messagesRead.Add(uint64(n)); n < len(r.messages) {
			r.emptied = time.Now()
		}
	}
	r.datagramsRead.Add(uint64(len(r.batch)))
	return r.batch, nil
}

// Drops implements link.Receiver. The kernel counts messages, so where it joins
// datagrams this is an estimate, from the mean number in those that were read.
func (r *Receiver) Drops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	if control(r.conn, func(fd int) error {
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
