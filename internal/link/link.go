// Package link moves batches of datagrams. It knows nothing of their content.
//
// The subpackages implement [Sender] and [Receiver] over UDP and files, or
// wrap another link.
package link

// A Sender transmits datagrams. Only one goroutine may use it at a time.
type Sender interface {
	// Send transmits batch as datagrams of size bytes each; the last may be
	// shorter. A batch may have any length. Send does not keep or change it.
	Send(batch []byte, size int) error

	// MaxDatagram is the size of the largest datagram that travels unfragmented.
	MaxDatagram() int

	// Overhead is what each datagram costs on the wire beyond its own bytes.
	Overhead() int

	// Close sends whatever the link still holds and releases it.
	Close() error
}

// A Receiver yields datagrams. Only one goroutine may call Receive at a time;
// the other methods are safe to call alongside it.
type Receiver interface {
	// Receive waits for at least one datagram. The result is valid until the
	// next call. A link that has an end returns io.EOF there, and a closed
	// link returns an error that wraps net.ErrClosed.
	Receive() ([][]byte, error)

	// Drops counts the datagrams that reached this host and were thrown away
	// because Receive was not called in time.
	Drops() uint64

	// Close releases the link and interrupts Receive.
	Close() error
}
