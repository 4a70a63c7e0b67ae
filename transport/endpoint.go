package transport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/par3cast/par3cast/internal/link/simulated"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// An Endpoint is where to send to or listen. Make one with [URL], [Conn] or [QUIC].
type Endpoint struct {
	udp  *udp.Address
	quic bool
	file string
	conn net.PacketConn
	peer net.Addr
	near *simulated.Sender
	far  *simulated.Receiver
	err  error
}

// URL returns the endpoint that a URL names:
//
//	udp://HOST:PORT               multicast, broadcast or unicast; IPv4 or IPv6
//	udp://GROUP:PORT?source=ADDR  to listen to one source only
//	quic://HOST:PORT              one receiver, encrypted and confirmed
//	file:NAME                     the same packets in a file; file:- is standard input or output
//
// A malformed URL is an error when the endpoint is used.
func URL(url string) Endpoint {
	if name, ok := strings.CutPrefix(url, "file:"); ok && name != "" {
		if strings.HasPrefix(name, "///") {
			name = name[2:]
		}
		return Endpoint{file: name}
	}
	isQUIC := strings.HasPrefix(url, "quic://")
	if !isQUIC && !strings.HasPrefix(url, "udp://") {
		return Endpoint{err: fmt.Errorf("%q is not a URL of the form udp://HOST:PORT, quic://HOST:PORT or file:NAME", url)}
	}
	address, err := udp.ParseURL(url)
	return Endpoint{udp: &address, quic: isQUIC, err: err}
}

// Conn returns an endpoint on a connection that stays the caller's to close. A
// sender writes to peer. A receiver needs none, and sets the read deadline.
func Conn(c net.PacketConn, peer net.Addr) Endpoint { return Endpoint{conn: c, peer: peer} }

// QUIC is like [Conn], with QUIC spoken over the connection.
func QUIC(c net.PacketConn, peer net.Addr) Endpoint { return Endpoint{conn: c, peer: peer, quic: true} }

func (e Endpoint) String() string {
	scheme := "udp://"
	if e.quic {
		scheme = "quic://"
	}
	switch {
	case e.udp != nil:
		return e.udp.String()
	case e.file != "":
		return "file:" + e.file
	case e.peer != nil:
		return scheme + e.peer.String()
	case e.conn != nil:
		return scheme + e.conn.LocalAddr().String()
	}
	return ""
}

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

func (e Endpoint) isZero() bool {
	return e.udp == nil && e.file == "" && e.conn == nil && e.near == nil && e.far == nil && e.err == nil
}

func (e Endpoint) check() error {
	if e.isZero() {
		return errors.New("no endpoint was given")
	}
	return e.err
}

func (e Endpoint) checkDestination() error {
	switch err := e.check(); {
	case err != nil:
		return err
	case e.udp != nil:
		return e.udp.CheckDestination()
	case e.conn != nil && e.peer == nil:
		return errors.New("a connection to send on needs a peer")
	}
	return nil
}
