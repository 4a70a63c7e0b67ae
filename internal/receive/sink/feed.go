package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

// The two ends disagree on whether there is a feed.
var (
	ErrIsFeed  = errors.New("it is a feed of messages, and this receiver has no place for those")
	ErrNotFeed = errors.New("it is not a feed of messages, and this receiver takes nothing else")
)

// A Message is one of a feed.
type Message struct {
	Name, Signer string
	Data         []byte
	More         bool
}

// A Feed is the Sink for the pieces of one run's feed, which it is given in order, with gaps.
// It hands on each message once at the most, and reports those that are skipped.
type Feed struct {
	Label     string
	OnMessage func(Message) error
	Emit      report.Emitter
	// Messages, Bytes and Lost count what it has handed on, and what it has reported.
	Messages, Bytes, Lost int64

	hasJoined bool
	next      uint64 // the number after the last that was handed on
	accounted uint64 // and after the last that was reported as lost, if that is later
}

// Put implements Sink.
func (f *Feed) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if !d.IsWhole() {
		return Receipt{}, nil
	}
	runs, err := readRuns(d)
	if err != nil {
		return Receipt{}, UnfitError{err}
	}
	f.Label = d.Label // which may be signed, as a heartbeat's never is
	var left uint64
	for _, run := range runs {
		left += run.Count
	}
	for _, run := range runs {
		f.SkipTo(run.First)
		for number, data := range run.All() {
			if err := ctx.Err(); err != nil {
				return Receipt{}, err
			}
			left--
			m := Message{Name: d.Label, Signer: d.Signer, Data: bytes.Clone(data), More: left > 0}
			if err := f.hand(number, m); err != nil {
				return Receipt{}, err
			}
		}
	}
	return Receipt{}, nil
}

func readRuns(d Delivery) ([]*message.Run, error) {
	file, err := d.openOnlyFile()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	piece, err := io.ReadAll(io.LimitReader(file, message.LargestPiece+1))
	if err != nil {
		return nil, err
	}
	return message.Parse(piece)
}

func (f *Feed) hand(number uint64, m Message) error {
	if number < f.next {
		return nil
	}
	f.next = number + 1
	if err := f.OnMessage(m); err != nil {
		return OutputError{err}
	}
	f.accounted = f.next // a stranger's heartbeat may have moved it far ahead
	f.Messages++
	f.Bytes += int64(len(m.Data))
	return nil
}

// JoinAt says where the feed begins here, unless it has begun. Earlier messages are not lost,
// since they left before the receiver was there.
func (f *Feed) JoinAt(number uint64) {
	if f.hasJoined {
		return
	}
	f.hasJoined = true
	f.accounted = number
	if number > 0 {
		f.Emit(report.Warning{Message: fmt.Sprintf("joined the feed %q after its first %s", f.Label, units.Count(count(number), "message"))})
	}
}

// SkipTo reports the messages before a number that have not come.
func (f *Feed) SkipTo(number uint64) {
	f.JoinAt(number)
	if number <= f.accounted {
		return
	}
	skipped := count(number - f.accounted)
	text := fmt.Sprintf("a gap of %s in the feed %q, after its first %d", units.Count(skipped, "message"), f.Label, f.accounted)
	f.accounted = number
	f.Lost += skipped
	f.Emit(report.Missed{Name: f.Label, Messages: skipped, Message: text})
}

// count bounds a number from the wire, so that sums of them do not overflow.
func count(messages uint64) int64 { return int64(min(messages, 1<<48)) }

// An OutputError reports that messages have nowhere to go any more.
type OutputError struct{ Err error }

func (e OutputError) Error() string { return e.Err.Error() }
func (e OutputError) Unwrap() error { return e.Err }
