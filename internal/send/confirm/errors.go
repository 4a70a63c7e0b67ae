package confirm

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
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
	return fmt.Sprintf("%v by the receiver: %q, at %s", report.ErrRefused, e.Reason, e.Receiver)
}

// A Straggler is a receiver that has answered, and was given up.
type Straggler struct {
	Address string
	Why     string // as in "it has been silent for 10s"
	// HasNothing says that it answers, and is not known to have any block.
	HasNothing bool
}

func (s Straggler) String() string { return fmt.Sprintf("%s was left behind, as %s", s.Address, s.Why) }

func compareStragglers(a, b Straggler) int {
	return cmp.Or(CompareAddresses(a.Address, b.Address), cmp.Compare(a.Why, b.Why))
}

// An UnconfirmedError reports that too few receivers have confirmed. It is a report.ErrUnconfirmed.
type UnconfirmedError struct {
	// Confirmed may reach Needed, if all those are at other destinations.
	Confirmed, Needed int
	// IsOneOfSeveral says that other destinations may yet bring some.
	IsOneOfSeveral bool
	// Waited is zero unless the timeout came first.
	Waited time.Duration

	Stragglers []Straggler // by address
	Absent     int         // how many never answered

	// IsPartial says that the destination works: a series has served the others there.
	IsPartial bool
	// HasRefusal says that a receiver has refused this very transfer.
	HasRefusal bool
}

func (e *UnconfirmedError) Unwrap() error { return report.ErrUnconfirmed }

func (e *UnconfirmedError) Error() string {
	const mostNamed = 100 // strangers may be many
	state := fmt.Sprintf("%d of %d receivers have confirmed", e.Confirmed, e.Needed)
	if e.Confirmed >= e.Needed || e.Confirmed == 0 && e.IsOneOfSeveral {
		state = "no receiver at this destination has confirmed"
	}
	if e.Waited > 0 {
		state += fmt.Sprintf(", and nothing has changed for %v", e.Waited)
	}

	parts := []string{state}
	for _, s := range e.Stragglers[:min(len(e.Stragglers), mostNamed)] {
		parts = append(parts, s.String())
	}
	if more := len(e.Stragglers) - mostNamed; more > 0 {
		parts = append(parts, fmt.Sprintf("so were %d more", more))
	}
	if isNews := e.Confirmed > 0 || len(e.Stragglers) > 0; isNews && e.Absent > 0 {
		parts = append(parts, fmt.Sprintf("%d never answered", e.Absent))
	}
	return fmt.Sprintf("%v: %s", report.ErrUnconfirmed, strings.Join(parts, "; "))
}

// IsPartial reports whether an error is that of a transfer which only stragglers lack.
func IsPartial(err error) bool {
	unconfirmed, ok := errors.AsType[*UnconfirmedError](err)
	return ok && unconfirmed.IsPartial
}
