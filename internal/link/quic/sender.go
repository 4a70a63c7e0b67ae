package quic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// ErrUnreachable reports that no connection could be made in time.
var ErrUnreachable = link.Mark(errors.New("no QUIC receiver answered"), link.ErrUnreachable)

const (
	redialPause = 100 * time.Millisecond
	// answerRoom is how many answers wait for their reader.
	answerRoom = 64
)

// SendOptions configure a Sender.
type SendOptions struct {
	Trust
	MTU       int           // 0 for one that every path has
	Patience  time.Duration // how long to try to connect
	Locator   Locator       // nil on a caller's connection
	OnWarning func(message string)
}

// A Sender is a link.Sender that connects at its first Send, and again whenever
// the connection breaks. What was under way then is lost.
type Sender struct {
	SendOptions
	ctx        context.Context
	socket     net.PacketConn
	headers    int
	packetSize int
	answers    *inbox

	transport *quic.Transport
	release   func() bool // undoes closing conn when ctx ends
	reading   sync.WaitGroup
	throttled bool
	located   time.Time
	pathMTU   int // zero unless it is known

	// The link's user reads these without the lock, since nobody else changes them.
	mu       sync.Mutex
	to       net.Addr
	conn     *quic.Conn
	earlier  quic.ConnectionStats // of the connections that broke
	final    bool                 // a broken connection is not replaced
	stopDial context.CancelFunc   // of the latest attempt to connect
}

// NewSender returns a link on c, which it leaves open. It works until ctx ends.
func NewSender(ctx context.Context, c net.PacketConn, to net.Addr, o SendOptions) (*Sender, error) {
	var err error
	if o.Trust, err = o.OrNew(); err != nil {
		return nil, err
	}
	s := &Sender{SendOptions: o, ctx: ctx, socket: c, to: to, packetSize: smallestPacket, answers: newInbox(answerRoom)}
	s.headers = packetconn.NewSender(c, to, 0).Overhead()
	if o.MTU != 0 {
		s.packetSize = min(o.MTU-s.headers, largestPacket)
	}
	if s.packetSize < smallestPacket {
		return nil, fmt.Errorf("QUIC needs an MTU of at least %d", smallestPacket+s.headers)
	}
	return s, nil
}

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error {
	for datagram := range slices.Chunk(batch, size) {
		// On a path that has narrowed, each datagram waits longer than the one before.
		s.locate()
		if err := s.fitPath(size); err != nil {
			return err
		}
		if s.conn == nil {
			if err := s.connect(); err != nil {
				return err
			}
		}
		err := s.conn.SendDatagram(datagram)
		if _, tooLarge := errors.AsType[*quic.DatagramTooLargeError](err); tooLarge {
			return err
		}
		if broken := context.Cause(s.conn.Context()); broken != nil {
			s.drop()
			if s.ctx.Err() != nil {
				return s.ctx.Err()
			}
			if s.mayDial() {
				s.OnWarning(fmt.Sprintf("the connection to %v broke (%v); dialling again", s.to, describeBreak(broken)))
			}
		}
	}
	s.noticeThrottling()
	return nil
}

// SetDialling implements link.Session. Forbidding it ends an attempt that is under way.
func (s *Sender) SetDialling(allowed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.final = !allowed
	if s.final && s.stopDial != nil {
		s.stopDial()
	}
}

func (s *Sender) mayDial() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.final
}

// Peer implements link.Addressed.
func (s *Sender) Peer() net.Addr {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.to
}

func (s *Sender) connect() error {
	ctx, cancel := context.WithTimeout(s.ctx, s.Patience)
	defer cancel()
	s.mu.Lock()
	s.stopDial = cancel
	s.mu.Unlock()
	if !s.mayDial() {
		return net.ErrClosed
	}

	hasWarned := false
	warnOnce := func(why string) {
		if !hasWarned && ctx.Err() == nil {
			hasWarned = true
			s.OnWarning(fmt.Sprintf("cannot connect to %v (%s); trying for up to %s", s.to, why, units.Duration(s.Patience)))
		}
	}
	for ctx.Err() == nil {
		s.locate()
		err := s.dial(ctx, func() { warnOnce("no answer yet") })
		if err == nil || errors.Is(err, ErrUntrusted) {
			return err
		}
		if !errors.Is(err, errMoved) {
			warnOnce(err.Error())
		}
		select {
		case <-time.After(redialPause):
		case <-ctx.Done():
		}
	}
	switch {
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	case errors.Is(ctx.Err(), context.Canceled):
		return net.ErrClosed
	}
	return fmt.Errorf("%w within %s", ErrUnreachable, units.Duration(s.Patience))
}

// dial returns when the receiver has accepted our key.
func (s *Sender) dial(ctx context.Context, onSilence func()) error {
	if s.transport == nil {
		s.transport = transportOn(s.socket)
	}
	h := handshaker{transport: s.transport, to: s.to, trust: s.Trust, packetSize: s.packetSize}
	h.onSilence = onSilence
	h.hasMoved = func() bool {
		s.locate()
		return s.to != h.to
	}
	conn, err := h.connect(ctx, s.Patience)
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.conn = conn
	s.mu.Unlock()
	s.release = context.AfterFunc(s.ctx, func() { _ = conn.CloseWithError(closedDone, "") })

	connected := time.Now()
	replies, err := conn.AcceptUniStream(ctx)
	if err == nil {
		_, err = io.ReadFull(replies, make([]byte, 1))
	}
	if err != nil {
		s.drop()
		if closed, ok := errors.AsType[*quic.ApplicationError](err); ok && closed.ErrorCode == closedUntrusted {
			return &UntrustedError{Key: s.Identity.String(), Ours: true}
		}
		return err
	}
	roundTrip := time.Since(connected) // the greeting answers our last word of the handshake
	s.reading.Go(func() { closeWhenSilent(conn, roundTrip) })
	s.reading.Go(func() {
		scanner := packetio.NewScanner(replies)
		scanner.MaxSize = link.MaxMTU
		for ok := true; ok && scanner.Scan(); {
			ok = s.answers.put(link.Datagram{Data: scanner.Packet().Clone().Bytes(), From: h.to})
		}
	})
	return nil
}

func (s *Sender) drop() {
	s.release()
	_ = s.conn.CloseWithError(closedDone, "") // it may be closed already
	stats := s.stats()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.earlier = stats
	s.conn = nil
}

func (s *Sender) stats() quic.ConnectionStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn == nil {
		return s.earlier
	}
	stats := s.conn.ConnectionStats()
	stats.BytesSent += s.earlier.BytesSent
	stats.PacketsSent += s.earlier.PacketsSent
	stats.PacketsLost += s.earlier.PacketsLost
	return stats
}

// Traffic implements link.Session.
func (s *Sender) Traffic() link.Traffic {
	stats := s.stats()
	return link.Traffic{
		Packets: int64(stats.PacketsSent),
		Bytes:   int64(stats.BytesSent + stats.PacketsSent*uint64(s.headers)),
		Lost:    int64(stats.PacketsLost),
	}
}

// noticeThrottling tells random loss from a full link by the congestion window,
// which only steady loss keeps this small.
func (s *Sender) noticeThrottling() {
	const smallWindow, fewestLost, leastLoss = 24 * smallestPacket, 30, 0.005
	stats := s.stats()
	loss := float64(stats.PacketsLost) / float64(max(stats.PacketsSent, 1))
	if !s.throttled && stats.PacketsLost >= fewestLost && loss >= leastLoss && stats.CongestionWindow <= smallWindow {
		s.throttled = true
		const advice = "if the link has room, paced udp:// with confirmation is far faster"
		fact := fmt.Sprintf("loss of %s is throttling QUIC to %v, which takes it for congestion", units.Share(loss), s.to)
		s.OnWarning(fact + "; " + advice)
	}
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.packetSize - packetOverhead }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return s.headers + usualOverhead }

// Answers implements link.Sender.
func (s *Sender) Answers() link.Receiver {
	reader := newInbox(0)
	reader.datagrams = s.answers.datagrams
	return answers{inbox: reader}
}

// answers reads a Sender's inbox. Its Close leaves that open.
type answers struct{ inbox *inbox }

func (a answers) Receive() ([]link.Datagram, error) { return a.inbox.take() }

// Drops counts none, for an inbox makes its writers wait.
func (answers) Drops() uint64 { return 0 }

func (answers) Reply(net.Addr, []byte) error { return errors.ErrUnsupported }

func (a answers) Close() error {
	a.inbox.close()
	return nil
}

// Close implements link.Sender. Closing discards the datagrams that have not left,
// and quic-go cannot flush them, so it gives them a moment first.
func (s *Sender) Close() error {
	const margin, longestWait = 10 * time.Millisecond, 200 * time.Millisecond
	s.answers.close()
	if s.conn != nil {
		time.Sleep(min(s.conn.ConnectionStats().SmoothedRTT+margin, longestWait))
		s.drop()
	}
	s.reading.Wait()
	if s.transport == nil {
		return nil
	}
	return s.transport.Close()
}
