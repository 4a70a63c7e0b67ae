package transport

import (
	"io"
	"net"

	"github.com/par3cast/par3cast/internal/link/open"
)

// An Endpoint is where to send to or listen. Make one with [URL], [Conn], [QUIC], [Writer] or [Reader].
type Endpoint struct{ link open.Endpoint }

// URL returns the endpoint that a URL names:
//
//	udp://HOST:PORT               multicast, broadcast or unicast; IPv4 or IPv6
//	udp://GROUP:PORT?source=ADDR  to listen to one source only
//	quic://HOST:PORT              one receiver, encrypted and confirmed
//	file:NAME                     the same packets in a file; file:- is standard input or output
//
// A file that is a serial port is set to raw mode, and is a line like that of [Writer].
// A malformed URL is an error when the endpoint is used.
func URL(url string) Endpoint { return Endpoint{open.ParseURL(url)} }

// Conn returns an endpoint on a connection that stays the caller's to close. A
// sender writes to peer. A receiver needs none, and sets the read deadline.
func Conn(c net.PacketConn, peer net.Addr) Endpoint {
	return Endpoint{open.Endpoint{Conn: c, Peer: peer}}
}

// QUIC is like [Conn], with QUIC spoken over the connection.
func QUIC(c net.PacketConn, peer net.Addr) Endpoint {
	return Endpoint{open.Endpoint{Conn: c, Peer: peer, QUIC: true}}
}

// Writer returns an endpoint that sends one way into a stream, such as a serial port, which stays
// the caller's to close. Bytes may be lost or changed on the way. Set [Sender.Rate] to what it
// carries, or the send goes as fast as w takes it. The MTU is at most 1500.
// A send that is cancelled leaves a blocked Write behind.
func Writer(w io.Writer) Endpoint { return Endpoint{open.ToWriter(w)} }

// Reader returns the far end of a [Writer]. Receiving ends at io.EOF. If it ends earlier, it
// leaves a blocked Read behind until the caller closes r. The stream is taken to be live: of a
// feed, it passes over messages whose first copies were not in it. For a recording, use file:.
func Reader(r io.Reader) Endpoint { return Endpoint{open.Endpoint{Reader: r}} }

func (e Endpoint) String() string { return e.link.String() }
