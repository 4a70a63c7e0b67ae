package quic

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

const (
	// sparseAfter is when the repeats of an unanswered handshake, whose pauses
	// double, have come to lie more than quickHandshake apart.
	sparseAfter = 7 * time.Second
	// quickHandshake is enough on all but slow and very long paths.
	quickHandshake = 5 * time.Second
)

// A handshaker makes one connection. A slow or long path needs one patient handshake,
// but that is late to notice a receiver which has only just started. So quick
// ones run beside it, one after another.
type handshaker struct {
	transport  *quic.Transport
	to         net.Addr
	trust      Trust
	packetSize int
	onSilence  func()
	hasMoved   func() bool
}

// errMoved ends the handshakes with an address that is no longer the receiver's.
var errMoved = errors.New("the receiver has another address")

// An outcome is how a handshake has ended.
type outcome struct {
	conn *quic.Conn
	err  error
}

// connect returns the first connection that is made, or why none will be.
func (h *handshaker) connect(ctx context.Context, patience time.Duration) (*quic.Conn, error) {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	decided := make(chan outcome)
	hasReturned := make(chan struct{})
	defer close(hasReturned)
	offer := func(o outcome) {
		select {
		case decided <- o:
		case <-hasReturned:
			if o.conn != nil {
				_ = o.conn.CloseWithError(closedDone, "") // another was first
			}
		}
	}
	running.Go(func() { offer(h.shake(ctx, patience)) })

	next := time.NewTimer(sparseAfter)
	defer next.Stop()
	look := time.NewTicker(locateEvery)
	defer look.Stop()
	for {
		select {
		case o := <-decided:
			return o.conn, o.err
		case <-look.C:
			if h.hasMoved() {
				return nil, errMoved
			}
			continue
		case <-next.C:
		}
		h.onSilence()
		next.Reset(quickHandshake)
		running.Go(func() {
			if o := h.shake(ctx, quickHandshake); o.err == nil || errors.Is(o.err, ErrUntrusted) {
				offer(o)
			}
		})
	}
}

// shake gives up when the receiver has been silent for so long.
func (h *handshaker) shake(ctx context.Context, patience time.Duration) outcome {
	tlsConfig, err := h.trust.tls()
	if err != nil {
		return outcome{err: err}
	}
	tlsConfig.VerifyConnection = func(state tls.ConnectionState) error {
		if key, ok := h.trust.accepts(state); !ok {
			return &UntrustedError{Key: key}
		}
		return nil
	}
	conn, err := h.transport.Dial(ctx, h.to, tlsConfig, config(h.packetSize, patience))
	if untrusted, ok := errors.AsType[*UntrustedError](err); ok {
		return outcome{err: untrusted}
	}
	return outcome{conn: conn, err: err}
}
