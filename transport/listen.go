package transport

import (
	"context"
	"errors"
	"fmt"
	"net"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
)

// A listener is a receiving link and what there is to say about it.
type listener struct {
	link.Receiver
	Listening
	socket    *udp.Receiver // if we opened one
	beneath   *udp.Receiver // the same under QUIC
	multicast bool
	answers   bool // it may transmit
	waits     bool // it loses nothing while nobody reads
	buffers   bool // it holds a while more, and counts what it then drops
	warning   string
}

func (r *Receiver) listen(ctx context.Context, at Endpoint, emit func(Event)) (*listener, error) {
	l, conn := &listener{Listening: Listening{URL: at.String()}, answers: r.Feedback || at.link.QUIC}, at.link.Conn
	switch {
	case at.link.Far != nil:
		l.Receiver, l.waits, l.buffers = at.link.Far, true, true
		return l, nil
	case at.link.File != "":
		in, err := file.NewReceiver(at.link.File)
		l.Receiver, l.waits, l.buffers = in, true, true
		return l, err
	case at.link.UDP != nil:
		in, err := udp.Listen(ctx, *at.link.UDP, r.Interface)
		if err != nil {
			return nil, err
		}
		l.URL, l.Interface, l.multicast, l.warning = in.Address.String(), in.Interface, in.Multicast, in.BufferWarning()
		if !at.link.QUIC {
			l.Receiver, l.socket, l.buffers = in, in, udp.CountsDrops
			return l, nil
		}
		if conn, err = in.Conn(); err != nil {
			return nil, errors.Join(fmt.Errorf("%v: %w", at, err), in.Close())
		}
		l.beneath = in
	case !at.link.QUIC:
		l.Receiver = packetconn.NewReceiver(conn)
		return l, nil
	}

	trust, err := r.trust().OrNew()
	if err == nil {
		l.Key = trust.Identity.String()
		l.Receiver, err = quic.Listen(conn, trust, func(peer net.Addr, key string) {
			emit(Refused{Key: key, Message: fmt.Sprintf("the sender at %v has the key %s, which is not trusted here", peer, key)})
		})
	}
	if err != nil {
		return nil, errors.Join(err, l.closeSocket())
	}
	return l, nil
}

// open has sealed datagrams opened, or at least explained.
func (l *listener) open(secret seal.Secret, d *deliverer) {
	o := seal.ReceiveOptions{Secret: secret, Memory: d.waitingRoom(), OnDrop: func(err seal.DropError) { d.emit(Warning{Message: err.Error(), Err: err}) }}
	if d.Identity != nil {
		o.Key = d.Identity.Decrypter()
	}
	l.Receiver = seal.NewReceiver(l.Receiver, o)
}

func (l *listener) closeSocket() error {
	if l.beneath == nil {
		return nil
	}
	return l.beneath.Close()
}

func (l *listener) Close() error { return errors.Join(l.Receiver.Close(), l.closeSocket()) }
