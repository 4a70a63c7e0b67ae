package transport

import (
	"cmp"
	"errors"
	"net"

	"github.com/par3cast/par3cast/internal/link/open"
)

// An Endpoint is where to send to or listen. Make one with [URL], [Conn] or [QUIC].
type Endpoint struct{ link open.Endpoint }

// URL returns the endpoint that a URL names:
//
//	udp://HOST:PORT               multicast, broadcast or unicast; IPv4 or IPv6
//	udp://GROUP:PORT?source=ADDR  to listen to one source only
//	quic://HOST:PORT              one receiver, encrypted and confirmed
//	file:NAME                     the same packets in a file; file:- is standard input or output
//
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

func (e Endpoint) String() string { return e.link.String() }

// ErrSettings is wrapped by errors about an endpoint's form or a field's value,
// which are found before any work starts.
var ErrSettings = errors.New("invalid settings")

// A settingsError is an ErrSettings that reads as its cause alone.
type settingsError struct{ error }

func (e settingsError) Unwrap() []error { return []error{ErrSettings, e.error} }

// invalid marks the first error, if there is one, as an ErrSettings.
func invalid(errs ...error) error {
	if err := cmp.Or(errs...); err != nil {
		return settingsError{err}
	}
	return nil
}
