// Package open leads from an endpoint to a link. It is the one place that knows
// the kinds of link: others go by a link's traits and optional interfaces.
package open

import (
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/simulated"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// An Endpoint is where to send to or listen. It has an address, a file, a
// connection, a line or one end of a simulation.
type Endpoint struct {
	UDP  *udp.Address
	File string
	Conn net.PacketConn
	Peer net.Addr // where to write on Conn
	// Writer and Reader are each one end of a line.
	Writer io.Writer
	Reader io.Reader
	Near   *simulated.Sender
	Far    *simulated.Receiver

	// QUIC is spoken over the address or the connection.
	QUIC bool

	malformed error  // why its URL names no endpoint
	number    uint64 // of a writer
}

var writers atomic.Uint64

// ToWriter returns an endpoint with a name that no other has, for events tell destinations by their names.
func ToWriter(w io.Writer) Endpoint { return Endpoint{Writer: w, number: writers.Add(1)} }

// ParseURL returns the endpoint that a URL names. Check reports a malformed one.
func ParseURL(url string) Endpoint {
	if name, ok := strings.CutPrefix(url, "file:"); ok && name != "" {
		return Endpoint{File: filePath(name)}
	}
	isQUIC := strings.HasPrefix(url, "quic://")
	if !isQUIC && !strings.HasPrefix(url, "udp://") {
		return Endpoint{malformed: fmt.Errorf("%q is not a URL of the form udp://HOST:PORT, quic://HOST:PORT or file:NAME", url)}
	}
	address, err := udp.ParseURL(url)
	return Endpoint{UDP: &address, QUIC: isQUIC, malformed: err}
}

// filePath returns the path in what follows "file:". On Windows, ///Z:/x stands for Z:/x.
func filePath(name string) string {
	rest, isURL := strings.CutPrefix(name, "///")
	switch {
	case !isURL:
		return name
	case filepath.VolumeName(rest) != "":
		return rest
	}
	return "/" + rest
}

func (e Endpoint) String() string {
	scheme := "udp://"
	if e.QUIC {
		scheme = "quic://"
	}
	switch {
	case e.UDP != nil:
		return e.UDP.String()
	case e.File != "":
		return "file:" + e.File
	case e.Writer != nil:
		return fmt.Sprintf("writer %d", e.number)
	case e.Reader != nil:
		return "the reader"
	case e.Peer != nil:
		return scheme + e.Peer.String()
	case e.Conn != nil:
		return scheme + e.Conn.LocalAddr().String()
	}
	return ""
}

// isLine reports whether an endpoint is a stream of bytes with somebody at its other end.
func (e Endpoint) isLine() bool { return e.Writer != nil || e.Reader != nil || file.IsLine(e.File) }

// IsZero reports whether no endpoint was given.
func (e Endpoint) IsZero() bool {
	return e.UDP == nil && e.File == "" && e.Conn == nil && !e.isLine() && e.Near == nil && e.Far == nil && e.malformed == nil
}

// Check fails for an endpoint that cannot be listened on.
func (e Endpoint) Check() error {
	if e.Writer != nil {
		return errors.New("a writer cannot be listened on")
	}
	return e.checkForm()
}

func (e Endpoint) checkForm() error {
	if e.IsZero() {
		return errors.New("no endpoint was given")
	}
	return e.malformed
}

// CheckDestination fails for an endpoint that cannot be sent to.
func (e Endpoint) CheckDestination() error {
	if err := e.checkForm(); err != nil {
		return err
	}
	switch {
	case e.UDP != nil:
		return e.UDP.CheckDestination()
	case e.Reader != nil:
		return errors.New("a reader cannot be sent to")
	case e.Conn != nil && e.Peer == nil:
		return errors.New("a connection to send on needs a peer")
	}
	return nil
}

// Traits returns those of the link that the endpoint leads to. The zero Endpoint
// stands for UDP.
func (e Endpoint) Traits() link.Traits {
	switch {
	case e.QUIC:
		return link.Traits{ControlsCongestion: true, CanAnswer: true, Secure: true}
	case e.isLine():
		return link.Traits{Waits: true, IsLive: true}
	case e.File != "" || e.Near != nil || e.Far != nil:
		return link.Traits{Waits: true}
	}
	return link.Traits{CanAnswer: true}
}
