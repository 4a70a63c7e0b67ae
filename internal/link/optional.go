package link

import (
	"errors"
	"net"
	"time"
)

// A Wrapper is a Sender that changes what goes to another.
type Wrapper interface{ Unwrap() Sender }

// Find returns the outermost Sender that has an optional interface, or nil.
func Find[T any](s Sender) (found T) {
	for {
		if t, ok := s.(T); ok {
			return t
		}
		wrapper, ok := s.(Wrapper)
		if !ok {
			return found
		}
		s = wrapper.Unwrap()
	}
}

// A Store is a Sender that keeps what it is given.
type Store interface {
	// Sync returns when all that was sent would survive a power cut.
	Sync() error
}

// A Session is a Sender that must connect, and sends packets of its own. Any
// goroutine may call these methods.
type Session interface {
	// SetDialling says whether Send may connect, or must fail without a connection.
	SetDialling(allowed bool)
	Traffic() Traffic
}

// Traffic is what a Session has put on the wire, with headers.
type Traffic struct {
	Packets, Bytes int64
	Lost           int64 // packets that the network lost
}

// A Keyed Sender has messages without which its recipients can read nothing.
type Keyed interface {
	// Keys returns them, to be sent often with SendKey.
	Keys() [][]byte
	SendKey(message []byte) error
}

// A Clock is a Sender whose time is simulated. Its user advances it in place of waiting.
type Clock interface{ Advance(time.Duration) }

// An Addressed Sender knows the host or group that it writes to. Any goroutine may ask.
type Addressed interface{ Peer() net.Addr }

// An Attached Sender knows the name of the interface that it writes to. Any goroutine may ask.
type Attached interface{ Interface() string }

// A Queue is a Sender whose datagrams may still wait in this machine when Send returns.
type Queue interface {
	// Drain returns when none waits any more.
	Drain() error
	// Purges counts the times that the interface failed while some waited, which are
	// lost. Any goroutine may call it.
	Purges() uint64
}

// The kinds of a Sender's failure.
var (
	// ErrDown says that nothing can leave for now. The same Send, or the same dial, may work later.
	ErrDown = errors.New("the link is down")
	// ErrNarrowed says that the datagrams were too large, and that MaxDatagram is smaller now.
	ErrNarrowed = errors.New("the link carries only smaller datagrams")
	// ErrUnreachable says that a Session could not connect in time.
	ErrUnreachable = errors.New("no receiver answered")
	// ErrUnavailable says that what was sent may be lost, and that a new link may work.
	ErrUnavailable = errors.New("the destination is unavailable")
	// ErrBroken stands for any other failure.
	ErrBroken = errors.New("cannot send")
)

// IsFailure reports whether an error is that of a link, and not of what was sent on it.
func IsFailure(err error) bool {
	return errors.Is(err, ErrBroken) || errors.Is(err, ErrUnavailable) || errors.Is(err, ErrUnreachable)
}

// Mark returns an error that reads as err, and is of a kind too. It leaves nil alone.
func Mark(err, kind error) error {
	if err == nil {
		return nil
	}
	return markedError{cause: err, kind: kind}
}

type markedError struct{ cause, kind error }

func (e markedError) Error() string   { return e.cause.Error() }
func (e markedError) Unwrap() []error { return []error{e.cause, e.kind} }
