package confirm

import (
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/report"
)

// A RefusedError reports a receiver's refusal. It is a report.ErrRefused.
type RefusedError struct {
	Receiver string // its host
	Reason   string // in its own words
}

func (e *RefusedError) Unwrap() error { return report.ErrRefused }

func (e *RefusedError) Error() string {
	return fmt.Sprintf("%v by the receiver: %q", report.ErrRefused, e.Reason)
}

// An UnconfirmedError reports that the timeout came first. It is a report.ErrUnconfirmed.
type UnconfirmedError struct {
	// Confirmed may reach Needed, if all those are at other destinations.
	Confirmed, Needed int
	Waited            time.Duration
}

func (e *UnconfirmedError) Unwrap() error { return report.ErrUnconfirmed }

func (e *UnconfirmedError) Error() string {
	state := fmt.Sprintf("%d of %d receivers have confirmed", e.Confirmed, e.Needed)
	if e.Confirmed >= e.Needed {
		state = "no receiver at this destination has confirmed"
	}
	return fmt.Sprintf("%v: %s, and nothing has changed for %v", report.ErrUnconfirmed, state, e.Waited)
}
