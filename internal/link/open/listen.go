package open

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// ListenOptions configure the receiving end of a link.
type ListenOptions struct {
	// Interface is where to join a group.
	Interface string
	// Trust, Patience and OnUntrusted are for QUIC.
	Patience    time.Duration
	Trust       quic.Trust
	OnUntrusted func(peer net.Addr, key string)
	// Sealing is for links that are not secure by themselves.
	Sealing seal.ReceiveOptions
}

// A Listener is a receiving link, and what there is to say about it.
type Listener struct {
	Link   link.Receiver
	Traits link.Traits
	// Rejoiner is nil unless the link is a member of a group.
	Rejoiner link.Rejoiner
	// Inspector is nil unless the link is a socket of our own.
	Inspector link.Inspector

	URL       string // with the real port
	Interface string // empty unless the socket is on one
	Key       string // over QUIC, the ID of our key
	Warning   string // about the socket's buffer or a terminal, or nothing
}

// Listen opens the link at an endpoint that has passed Check.
func Listen(ctx context.Context, at Endpoint, o ListenOptions) (Listener, error) {
	l, err := listenPlain(ctx, at, o)
	if err != nil {
		return Listener{}, err
	}
	if !l.Traits.Secure {
		l.Link = seal.NewReceiver(l.Link, o.Sealing)
	}
	return l, nil
}

func listenPlain(ctx context.Context, at Endpoint, o ListenOptions) (Listener, error) {
	l := Listener{URL: at.String(), Traits: at.Traits()}
	var err error
	switch {
	case at.Far != nil:
		l.Link = at.Far
	case at.Reader != nil:
		l.Link = file.NewLineReceiver(at.Reader)
	case at.File != "":
		l.Warning = file.TerminalWarning(at.File, os.Stdin)
		l.Link, err = file.NewReceiver(at.File)
	case at.UDP != nil:
		err = l.listenUDP(ctx, at, o)
	case at.QUIC:
		err = l.listenQUIC(at.Conn, o)
	default:
		l.Link = packetconn.NewReceiver(at.Conn)
	}
	return l, err
}

func (l *Listener) listenUDP(ctx context.Context, at Endpoint, o ListenOptions) error {
	socket, err := udp.Listen(ctx, *at.UDP, o.Interface)
	if err != nil {
		return err
	}
	l.URL = socket.Address.String()
	l.Interface = socket.Interface
	l.Warning = socket.BufferWarning()
	l.Inspector = udp.Inspect(socket)
	if !at.QUIC {
		follower := udp.Follow(socket)
		l.Link = follower
		l.Traits.Buffers = udp.CountsDrops
		if socket.Multicast {
			l.Rejoiner = follower
		}
		return nil
	}

	conn, err := socket.Conn()
	if err != nil {
		return errors.Join(fmt.Errorf("%v: %w", at, err), socket.Close())
	}
	if err := l.listenQUIC(conn, o); err != nil {
		return errors.Join(err, socket.Close())
	}
	l.Link = onOwnSocket{Receiver: l.Link, socket: socket}
	return nil
}

func (l *Listener) listenQUIC(conn net.PacketConn, o ListenOptions) error {
	trust, err := o.Trust.OrNew()
	if err != nil {
		return err
	}
	l.Key = trust.Identity.String()
	l.Link, err = quic.Listen(conn, trust, o.Patience, o.OnUntrusted)
	return err
}

// onOwnSocket is a QUIC link together with the socket that was opened for it.
type onOwnSocket struct {
	link.Receiver
	socket *udp.Receiver
}

func (r onOwnSocket) Drops() uint64 { return r.Receiver.Drops() + r.socket.Drops() }

func (r onOwnSocket) Close() error { return errors.Join(r.Receiver.Close(), r.socket.Close()) }
