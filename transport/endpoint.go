package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// An Endpoint is where to send to or listen. Make one with [URL] or [Conn].
type Endpoint struct {
	udp  *udp.Address
	file string
	conn net.PacketConn
	peer net.Addr
	err  error
}

// URL returns the endpoint that a URL names:
//
//	udp://HOST:PORT               multicast, broadcast or unicast; IPv4 or IPv6
//	udp://GROUP:PORT?source=ADDR  to listen to one source only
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
	if !strings.HasPrefix(url, udp.Scheme) {
		return Endpoint{err: fmt.Errorf("%q is not a URL of the form udp://HOST:PORT or file:NAME", url)}
	}
	address, err := udp.ParseURL(url)
	return Endpoint{udp: &address, err: err}
}

// Conn returns an endpoint on a connection that stays the caller's to close. A
// sender writes to peer. A receiver needs none, and sets the read deadline.
func Conn(c net.PacketConn, peer net.Addr) Endpoint { return Endpoint{conn: c, peer: peer} }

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

func (e Endpoint) isZero() bool { return e.udp == nil && e.file == "" && e.conn == nil && e.err == nil }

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

func (e Endpoint) dial(ctx context.Context, o udp.SendOptions) (link.Sender, error) {
	switch mtu := cmp.Or(o.MTU, link.DefaultMTU); {
	case e.udp != nil:
		return udp.Dial(ctx, *e.udp, o)
	case e.file != "":
		return file.NewSender(e.file, mtu), nil
	default: // for the zero Endpoint, this link only states its sizes
		return packetconn.NewSender(e.conn, e.peer, mtu), nil
	}
}

// A listener is a receiving link and what there is to say about it.
type listener struct {
	link.Receiver
	Listening
	multicast bool
	waits     bool // it loses nothing while nobody reads
	buffers   bool // it holds a while more, and counts what it then drops
	warning   string
}

func (e Endpoint) listen(ctx context.Context, interfaceName string) (*listener, error) {
	switch {
	case e.udp != nil:
		r, err := udp.Listen(ctx, *e.udp, interfaceName)
		if err != nil {
			return nil, err
		}
		return &listener{Receiver: r, Listening: Listening{r.Address.String(), r.Interface}, multicast: r.Multicast, buffers: udp.CountsDrops, warning: r.BufferWarning()}, nil
	case e.file != "":
		r, err := file.NewReceiver(e.file)
		return &listener{Receiver: r, Listening: Listening{URL: "file:" + e.file}, waits: true, buffers: true}, err
	default:
		return &listener{Receiver: packetconn.NewReceiver(e.conn), Listening: Listening{URL: fmt.Sprint(udp.Scheme, e.conn.LocalAddr())}}, nil
	}
}
