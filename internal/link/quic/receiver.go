package quic

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/link"
)

// maxConnections bounds the senders that are served at once. Others wait their turn.
const maxConnections = 1024

// datagramRoom is how many datagrams wait for the reader, before connections have to.
const datagramRoom = 2048

// leastPatience is enough for a slow or a long path, and still bounds how long
// a sender that has gone takes memory.
const leastPatience = time.Minute

// A Receiver is a link.Receiver that serves any number of senders.
type Receiver struct {
	inbox     *inbox
	transport *quic.Transport
	listener  *quic.Listener
	trust     Trust
	onRefused func(peer net.Addr, key string)
	drops     dropCounter

	stop    context.CancelFunc
	serving sync.WaitGroup
}

// Listen accepts connections on c, which it leaves open. It calls onRefused for
// each sender whose key is not trusted. Patience is how long a sender may be silent.
func Listen(c net.PacketConn, trust Trust, patience time.Duration, onRefused func(peer net.Addr, key string)) (*Receiver, error) {
	tlsConfig, err := trust.tls()
	if err != nil {
		return nil, err
	}
	// With this, a receiver that was restarted ends its old connections at once.
	purpose := "par3cast stateless reset " + c.LocalAddr().String()
	resetKey, err := hkdf.Key(sha256.New, trust.Identity.Encode(), nil, purpose, len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	r := &Receiver{inbox: newInbox(datagramRoom), transport: transportOn(c), trust: trust, onRefused: onRefused}
	r.transport.StatelessResetKey = (*quic.StatelessResetKey)(resetKey)
	settings := config(smallestPacket, max(patience, leastPatience))
	settings.Tracer = r.drops.trace
	r.listener, err = r.transport.Listen(tlsConfig, settings)
	if err != nil {
		return nil, errors.Join(err, r.transport.Close())
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	r.serving.Go(func() { r.accept(ctx) })
	return r, nil
}

func (r *Receiver) accept(ctx context.Context) {
	slots := make(chan struct{}, maxConnections)
	for {
		conn, err := r.listener.Accept(ctx)
		if err != nil {
			return
		}
		slots <- struct{}{}
		r.serving.Go(func() {
			_ = conn.CloseWithError(r.serve(ctx, conn), "") // it may be closed already
			<-slots
		})
	}
}

// serve does nothing but drain datagrams: quic-go holds few, and drops the rest
// after it has acknowledged them.
func (r *Receiver) serve(ctx context.Context, conn *quic.Conn) quic.ApplicationErrorCode {
	if key, ok := r.trust.accepts(conn.ConnectionState().TLS); !ok {
		r.onRefused(conn.RemoteAddr(), key)
		return closedUntrusted
	}
	replies, err := conn.OpenUniStream()
	if err != nil {
		return closedDone
	}
	if err := replies.TryWriteAll([]byte{greeting}); err != nil {
		return closedDone
	}
	from := &peer{Addr: conn.RemoteAddr(), conn: conn, replies: replies, greeted: time.Now()}
	defer from.awaitLastReply()
	for {
		data, err := conn.ReceiveDatagram(ctx)
		if err != nil {
			return closedDone
		}
		from.hear()
		if taken := r.inbox.put(link.Datagram{Data: data, From: from}); !taken {
			return closedDone
		}
	}
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) { return r.inbox.take() }

// Reply implements link.Receiver.
func (r *Receiver) Reply(to net.Addr, datagram []byte) error {
	return to.(*peer).reply(datagram)
}

// Drops implements link.Receiver. It leaves out those of the socket beneath.
func (r *Receiver) Drops() uint64 { return r.drops.dropped.Load() }

// Close implements link.Receiver.
func (r *Receiver) Close() error {
	r.stop()
	r.inbox.close()
	err := r.listener.Close()
	r.serving.Wait()
	return errors.Join(err, r.transport.Close())
}
