// Package link moves batches of datagrams. It knows nothing of their content.
//
// The subpackages implement [Sender] and [Receiver] over UDP, QUIC and files, or
// wrap another link.
package link

import (
	"net"
	"reflect"
)

// A Sender transmits datagrams. Only one goroutine may use it at a time.
type Sender interface {
	// Send transmits batch as datagrams of size bytes each. There may be any
	// number of them. Send does not keep or change the batch.
	Send(batch []byte, size int) error

	// MaxDatagram is the size of the largest datagram that travels unfragmented.
	MaxDatagram() int

	// Overhead is what each datagram costs on the wire beyond its own bytes.
	Overhead() int

	// Answers returns the way back, or nil if there is none. Close the result
	// before calling it again, and before closing the Sender.
	Answers() Receiver

	// Close sends whatever the link still holds and releases it.
	Close() error
}

// A Datagram is what came, and from where. From is nil if there is no way back.
type Datagram struct {
	Data []byte
	From net.Addr
}

// A Receiver yields datagrams. One goroutine may call Receive while another
// calls the other methods.
type Receiver interface {
	// Receive waits for at least one datagram. The result is valid until the
	// next call. A link that has an end returns io.EOF there, and a closed
	// link returns an error that wraps net.ErrClosed.
	Receive() ([]Datagram, error)

	// Reply sends a datagram to the From of one that came. It does not wait, and
	// the reply may be lost.
	Reply(to net.Addr, datagram []byte) error

	// Drops counts the datagrams that reached this host and were thrown away
	// because Receive was not called in time.
	Drops() uint64

	// Close releases the link and interrupts Receive.
	Close() error
}

// The MTUs that a link can be asked for.
const (
	MinMTU     = 576
	DefaultMTU = 1500
	MaxMTU     = 65535
)

// Headers returns the size of a datagram's IP and UDP headers.
func Headers(ipv6 bool) int {
	if ipv6 {
		return 40 + 8
	}
	return 20 + 8
}

// SameAddr reports whether two datagrams are surely from one socket.
func SameAddr(a, b net.Addr) bool {
	x, isUDP := a.(*net.UDPAddr)
	if y, alsoUDP := b.(*net.UDPAddr); isUDP && alsoUDP {
		return x.Port == y.Port && x.IP.Equal(y.IP)
	}
	return (a == nil || reflect.TypeOf(a).Comparable()) && a == b
}
