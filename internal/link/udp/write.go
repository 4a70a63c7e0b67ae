package udp

import (
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

const (
	// fullPatience is how long to try a queue that takes nothing, though it holds nothing of ours.
	fullPatience = time.Second
	// mostEchoes is how many errors in a row may be about earlier datagrams. A socket that
	// hears ICMP gives them the same numbers as its own, but each only once.
	mostEchoes = 3
)

// A WriteFunc sends datagrams of one size, and returns what an error left unsent.
type WriteFunc func(batch []byte, size int) (rest []byte, _ error)

// WriteAll sends a batch. It passes over errors that are about earlier datagrams, and
// waits for room in a full queue: for a second, and then while hasBacklog says so.
func WriteAll(batch []byte, size int, write WriteFunc, hasBacklog func() bool) error {
	var fullSince time.Time
	var failures int
	for len(batch) > 0 {
		rest, err := write(batch, size)
		if err == nil {
			return nil
		}
		if len(rest) < len(batch) {
			batch = rest
			fullSince = time.Time{}
			failures = 0
		}
		switch fault := FaultOf(err); {
		case fault == Final:
			return err
		case fault != Full && failures == mostEchoes:
			return err
		case fault != Full:
			failures++
		case fullSince.IsZero():
			fullSince = time.Now()
		case time.Since(fullSince) > fullPatience && !hasBacklog():
			return link.Mark(&DroppedError{Size: size, cause: err}, link.ErrDown)
		default:
			time.Sleep(min(max(time.Since(fullSince)/4, firstPause), longestPause))
		}
	}
	return nil
}

// A standstill times a queue whose length does not change.
type standstill struct {
	queued int
	since  time.Time
}

// measure takes the queue's present length, and returns for how long it has had that.
func (s *standstill) measure(queued int) time.Duration {
	if s.since.IsZero() || queued != s.queued {
		*s = standstill{queued: queued, since: time.Now()}
	}
	return time.Since(s.since)
}

// A DroppedError reports an interface that refuses a datagram again and again.
type DroppedError struct {
	Size  int
	cause error
}

func (e *DroppedError) Unwrap() error { return e.cause }

func (e *DroppedError) Error() string {
	return fmt.Sprintf("the interface drops every datagram of %d bytes: "+
		"its queue is full, or they are too large for that or for the far end (%v)", e.Size, e.cause)
}
