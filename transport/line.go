package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/link/impair"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/units"
)

// A line is the open link to one destination. The transfers of a run take turns on it.
type line struct {
	of  *sending
	to  Endpoint
	out link.Sender
	// What is beneath out, where it is one of these.
	quic   *quic.Sender
	socket *udp.Sender
	file   *file.Sender
	sealer *seal.Sender

	turn     chan struct{} // holds a token while the link is in use, and guards the rest
	pacer    pacer         // for transfers that overlap
	lastSent time.Time
	downAt   time.Time // zero while the interface works
}

func (r *sending) dial(ctx context.Context, to Endpoint) (*line, error) {
	l := &line{of: r, to: to, turn: make(chan struct{}, 1)}
	conn, peer, mtu := to.link.Conn, to.link.Peer, cmp.Or(r.MTU, link.DefaultMTU)
	switch {
	case to.link.Near != nil:
		l.out = to.link.Near
	case to.link.File != "":
		l.file = file.NewSender(ctx, to.link.File, file.SendOptions{MTU: max(mtu, r.topUp.mtu()), Append: r.appends, Sealed: r.seals()})
		l.out = l.file
	case to.link.UDP == nil: // for the zero Endpoint, this link only states its sizes
		l.out = packetconn.NewSender(conn, peer, mtu)
	default:
		var err error
		if l.socket, err = udp.Dial(ctx, *to.link.UDP, udp.SendOptions{Interface: r.Interface, MTU: r.MTU, Least: r.topUp.mtu(), TTL: r.TTL, Unicast: to.link.QUIC}); err != nil {
			return nil, err
		}
		if l.out = l.socket; to.link.QUIC {
			if conn, peer, err = l.socket.Conn(); err != nil {
				return nil, errors.Join(err, l.socket.Close())
			}
		}
	}
	damage, _ := impair.Parse(r.Impair) // Sender.check has seen it
	if !to.link.QUIC {
		if r.Impair != "" {
			l.out = impair.Wrap(l.out, damage)
		}
		return l, l.seal()
	}
	if r.Impair != "" {
		conn = impair.WrapConn(conn, peer, damage)
	}
	out, err := quic.NewSender(ctx, conn, peer, quic.SendOptions{
		Trust: r.trust(), MTU: r.MTU, Patience: r.patience(), OnWarning: func(message string) { r.emit(Warning{Message: message}) },
	})
	if err != nil {
		return nil, errors.Join(err, l.out.Close())
	}
	l.out, l.quic = out, out
	return l, nil
}

func (l *line) seal() (err error) {
	if !l.of.seals() {
		return nil
	}
	if l.sealer, err = seal.NewSender(l.out, l.of.sealing.secret, l.of.sealing.recipients); err != nil {
		return errors.Join(err, l.close())
	}
	l.out = l.sealer
	return nil
}

// keys are what recipients need to open the line's datagrams, and are as vital as any.
func (l *line) keys() (messages []batch) {
	if l.sealer != nil {
		for _, message := range l.sealer.Keys {
			messages = append(messages, batch{packets: message, size: len(message), isKey: true})
		}
	}
	return messages
}

// close may be called again.
func (l *line) close() (err error) {
	if l.out == nil {
		return nil
	}
	if err = l.out.Close(); l.quic != nil && l.socket != nil {
		err = errors.Join(err, l.socket.Close())
	}
	l.out = nil
	return err
}

// inTurn runs use while nobody else has the link.
func (l *line) inTurn(ctx context.Context, use func() error) error {
	select {
	case l.turn <- struct{}{}:
		defer func() { <-l.turn }()
		return use()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// errLinkFailed reports a link that no further transfer could use either.
var errLinkFailed = errors.New("cannot send")

// send waits while the interface is dead, so that nothing counts as sent that was not.
func (l *line) send(ctx context.Context, b batch) error {
	const retry = 100 * time.Millisecond
	return l.inTurn(ctx, func() error {
		for {
			err := l.trySend(ctx, b)
			switch limit := l.of.outageLimit(); {
			case err == nil || l.quic != nil || ctx.Err() != nil:
				return err
			case l.downAt.IsZero():
				return fmt.Errorf("%w: %w", errLinkFailed, err)
			case limit > 0 && time.Since(l.downAt) >= limit:
				return fmt.Errorf("%w for %s: %w", errLinkFailed, units.Duration(limit), err)
			}
			select {
			case <-time.After(retry):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	})
}

// trySend reports when the interface dies, and when it is back.
func (l *line) trySend(ctx context.Context, b batch) error {
	if l.of.series != nil {
		bits := 8 * float64(int64(len(b.packets))+b.count()*int64(l.out.Overhead()))
		if err := l.pacer.wait(ctx, time.Duration(bits/l.of.goal(l.to).Rate*float64(time.Second))); err != nil {
			return err
		}
	}
	if !l.downAt.IsZero() && l.socket != nil {
		l.socket.Reattach()
	}
	var err error
	if b.isKey {
		err = l.sealer.SendKey(b.packets)
	} else {
		err = l.out.Send(b.packets, b.size)
	}
	switch dead := l.quic == nil && l.file == nil && udp.IsDown(err); {
	case dead && l.downAt.IsZero():
		l.downAt = time.Now()
		l.of.emit(LinkDown{fmt.Sprintf("cannot send to %v, and waiting until that works again: %v", l.to, err)})
	case !dead && !l.downAt.IsZero():
		if err == nil {
			l.of.emit(LinkUp{fmt.Sprintf("sending to %v again, after %s", l.to, units.Duration(time.Since(l.downAt)))})
		}
		l.downAt = time.Time{}
	}
	l.lastSent = time.Now()
	return err
}

// finish makes sure that a transfer has really left.
func (l *line) finish() error {
	if l.of.series == nil {
		return l.close()
	} else if l.file == nil {
		return nil
	}
	return l.inTurn(context.Background(), l.file.Sync)
}

// traffic is what QUIC has put on the wire, and the packets that the network lost.
type traffic struct{ packets, bytes, lost int64 }

func (l *line) traffic() (t traffic) {
	if l.quic != nil {
		l.turn <- struct{}{}
		t.packets, t.bytes, t.lost = l.quic.Traffic()
		<-l.turn
	}
	return t
}
