package open

import (
	"cmp"
	"context"
	"crypto/hpke"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// DialOptions are for all kinds of link. Each takes those that concern it.
type DialOptions struct {
	Interface string
	TTL       int
	// MTU is zero for the link's default, which LeastMTU raises.
	MTU, LeastMTU int
	// Fragments lets datagrams leave in parts once the path has become too narrow for them.
	Fragments bool
	// Damage, if not nil, is done to the traffic.
	Damage *impair.Spec

	// Secret and Recipients seal a link that is not secure by itself.
	Secret     seal.Secret
	Recipients []hpke.PublicKey
	// Trust is for one that is, and Patience is how long it tries to connect.
	Trust    quic.Trust
	Patience time.Duration

	// Append keeps what a file holds.
	Append bool
	// ReaderPatience is how long to wait for the reader of a pipe, or zero for ever.
	// OnSlowReader may be nil.
	ReaderPatience time.Duration
	OnSlowReader   func(message string)

	OnWarning func(message string)
}

func (o DialOptions) seals() bool { return o.Secret.IsSet() || len(o.Recipients) > 0 }

// Dial returns the link to an endpoint, which works until ctx ends. It transmits
// nothing. The link to the zero Endpoint only states the sizes of UDP over IPv4.
func (e Endpoint) Dial(ctx context.Context, o DialOptions) (link.Sender, error) {
	if e.QUIC {
		return e.dialQUIC(ctx, o)
	}
	out, err := e.dialPlain(ctx, o)
	if err != nil {
		return nil, err
	}
	if o.Damage != nil {
		out = impair.Wrap(out, *o.Damage)
	}
	if !o.seals() {
		return out, nil
	}
	sealed, err := seal.NewSender(out, o.Secret, o.Recipients)
	if err != nil {
		return nil, errors.Join(err, out.Close())
	}
	return sealed, nil
}

// DialledTraits returns those of the link that Dial returns. A file with rehearsed damage
// stands for a network, and so gets no more than that would.
func (e Endpoint) DialledTraits(o DialOptions) link.Traits {
	traits := e.Traits()
	traits.MakesPar3File = e.File != "" && !traits.IsLive && !o.seals() && o.Damage == nil
	return traits
}

// StandIn returns a link that only states the sizes which the endpoint's is likely to
// allow, whatever its host's name resolves to.
func (e Endpoint) StandIn(o DialOptions) (link.Sender, error) {
	o.Damage = nil
	o.MTU = cmp.Or(o.MTU, o.LeastMTU)
	return Endpoint{Peer: &net.UDPAddr{IP: net.IPv6unspecified}, QUIC: e.QUIC}.Dial(context.Background(), o)
}

// HostPath returns the path of an endpoint that is a file of this machine, or else nothing.
func (e Endpoint) HostPath() string { return file.HostPath(e.File) }

// IsStored reports whether an endpoint is a named file, where nobody waits for the next datagram.
func (e Endpoint) IsStored() bool { return e.File != "" && e.File != file.Stdio && !e.isLine() }

// IsSameFile reports whether two endpoints are one regular file, or will be.
func (e Endpoint) IsSameFile(other Endpoint) bool {
	if e.File == "" || other.File == "" {
		return false
	}
	a, errA := os.Stat(e.HostPath())
	b, errB := os.Stat(other.HostPath())
	if errA == nil && errB == nil {
		return a.Mode().IsRegular() && os.SameFile(a, b)
	}
	pathA, errA := filepath.Abs(e.HostPath())
	pathB, errB := filepath.Abs(other.HostPath())
	return errA == nil && errB == nil && pathA == pathB
}

func (e Endpoint) dialPlain(ctx context.Context, o DialOptions) (link.Sender, error) {
	mtu := cmp.Or(o.MTU, link.DefaultMTU)
	switch {
	case e.Near != nil:
		return e.Near, nil
	case e.Writer != nil:
		return file.NewLineSender(ctx, e.String(), e.Writer, e.fileOptions(o)), nil
	case e.File != "":
		if warning := file.TerminalWarning(e.File, os.Stdout); warning != "" {
			o.OnWarning(warning)
		}
		return file.NewSender(ctx, e.File, e.fileOptions(o)), nil
	case e.UDP == nil:
		return dialCallers(e.Conn, e.Peer, mtu), nil
	}
	socket, err := e.dialSocket(ctx, o)
	if err != nil {
		return nil, err
	}
	out := newRouted(socket, socket.PathMTU)
	if o.Fragments {
		out.fragment = socket.SendFragments
	}
	return out, nil
}

func (e Endpoint) fileOptions(o DialOptions) file.SendOptions {
	mtu := max(cmp.Or(o.MTU, link.DefaultMTU), o.LeastMTU)
	if e.isLine() {
		mtu = min(mtu, file.LineMTU)
	}
	return file.SendOptions{MTU: mtu, Append: o.Append, Sealed: o.seals(), Patience: o.ReaderPatience, OnWarning: o.OnSlowReader}
}

func (e Endpoint) dialSocket(ctx context.Context, o DialOptions) (*udp.Sender, error) {
	return udp.Dial(ctx, *e.UDP, udp.SendOptions{
		Interface: o.Interface,
		MTU:       o.MTU,
		Least:     o.LeastMTU,
		TTL:       o.TTL,
		Unicast:   e.QUIC,
	})
}

func (e Endpoint) dialQUIC(ctx context.Context, o DialOptions) (link.Sender, error) {
	if e.UDP == nil {
		return newQUIC(ctx, e.Conn, e.Peer, nil, o)
	}
	socket, err := e.dialSocket(ctx, o)
	if err != nil {
		return nil, err
	}
	conn, peer, err := socket.Conn()
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	out, err := newQUIC(ctx, conn, peer, socket, o)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return onSocket{Sender: out, socket: socket}, nil
}

func newQUIC(ctx context.Context, conn net.PacketConn, peer net.Addr, locator quic.Locator, o DialOptions) (link.Sender, error) {
	if o.Damage != nil {
		conn = impair.WrapConn(conn, peer, *o.Damage)
	}
	out, err := quic.NewSender(ctx, conn, peer, quic.SendOptions{
		Trust:     o.Trust,
		MTU:       o.MTU,
		Patience:  o.Patience,
		Locator:   locator,
		OnWarning: o.OnWarning,
	})
	if err != nil {
		return nil, err
	}
	return out, nil
}

// onSocket is a link that closes the socket beneath it.
type onSocket struct {
	link.Sender
	socket *udp.Sender
}

func (s onSocket) Unwrap() link.Sender { return s.Sender }

func (s onSocket) Interface() string { return s.socket.Interface() }

func (s onSocket) Close() error { return errors.Join(s.Sender.Close(), s.socket.Close()) }
