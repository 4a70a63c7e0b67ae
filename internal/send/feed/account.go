package feed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/units"
)

const (
	// reportInterval keeps a flood of messages from becoming one of events.
	reportInterval = time.Second
	// lagInterval is the same for the warning that the input has to wait.
	lagInterval = time.Minute
)

// An account reports the messages that do not leave.
type account struct {
	emit   report.Emitter
	to     []series.Destination
	told   census
	unsent []unsent // by destination, and not yet reported
	total  int64

	noted, warned time.Time
}

// unsent is messages in pieces that have failed. Some of them may have arrived.
type unsent struct {
	messages int64
	cause    error // of the latest
}

var errStopped = errors.New("the sender has stopped")

func newAccount(to []series.Destination, emit report.Emitter) *account {
	return &account{emit: emit, to: to, told: census{shed: make([]int64, len(to))}, unsent: make([]unsent, len(to))}
}

func (a *account) isDue() bool { return time.Since(a.noted) >= reportInterval }

func (a *account) noteUnsent(to int, messages int64, cause error) {
	if errors.Is(cause, context.Canceled) {
		cause = errStopped
	}
	if messages > 0 {
		a.unsent[to] = unsent{messages: a.unsent[to].messages + messages, cause: cause}
	}
}

// note reports what is new in a census.
func (a *account) note(c census) {
	a.noted = time.Now()
	a.drop("", c.tooLong-a.told.tooLong, report.TooLong, fmt.Sprintf("dropped, for having over %d bytes", message.Longest))
	for i, d := range a.to {
		a.drop(d.String(), c.shed[i]-a.told.shed[i], report.TooFast, fmt.Sprintf("dropped, for coming faster than %v takes them", d))
		a.drop(d.String(), a.unsent[i].messages, report.Unsent, fmt.Sprintf("may not have reached %v: %v", d, a.unsent[i].cause))
		a.unsent[i] = unsent{}
	}
	a.told = c
	if !c.fullSince.IsZero() && time.Since(c.fullSince) >= reportInterval && time.Since(a.warned) >= lagInterval {
		a.warned = time.Now()
		a.emit(report.Warn(fmt.Errorf("%w; it is held up, behind %s", report.ErrTooFast, units.Count(c.waiting, "message"))))
	}
}

func (a *account) drop(to string, messages int64, reason report.DropReason, fate string) {
	if messages == 0 {
		return
	}
	a.total += messages
	text := units.Count(messages, "message") + " " + fate
	a.emit(report.Dropped{To: to, Messages: messages, Reason: reason, Message: text})
}

// close takes the last census, in which all that still waited has been shed.
func (a *account) close(c census) error {
	for i := range a.to {
		a.noteUnsent(i, c.shed[i]-a.told.shed[i], errStopped)
	}
	c.shed = a.told.shed
	c.fullSince = time.Time{}
	a.note(c)
	if a.total == 0 {
		return nil
	}
	return fmt.Errorf("%w: %s of the feed may not have arrived", report.ErrIncomplete, units.Count(a.total, "message"))
}
