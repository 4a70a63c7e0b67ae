package transport

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/ticket"
	"github.com/par3cast/par3cast/internal/units"
)

// A topUp is a send of recovery rows alone: a share, or what a ticket asks for.
type topUp struct {
	ticket.Ticket
	share float64 // zero with a ticket
}

// parseTopUp returns nil for the empty text.
func parseTopUp(text string) (*topUp, error) {
	if text == "" {
		return nil, nil
	}
	t, err := ticket.Parse(text)
	if err == nil {
		return &topUp{Ticket: t}, nil
	}
	if !strings.ContainsAny(text, "%.") {
		return nil, fmt.Errorf("the top-up %q is neither a share, such as 5%%, nor a ticket: %w", text, err)
	}
	share, err := units.ParseShare(text)
	if err == nil && share == 0 {
		err = errors.New("a top-up must be above 0%")
	}
	return &topUp{share: share}, err
}

func (t *topUp) hasTicket() bool { return t != nil && t.share == 0 }

// mtu is enough for a ticket's blocks on any link, or 0.
func (t *topUp) mtu() int {
	if !t.hasTicket() {
		return 0
	}
	if mtu := t.BlockSize + body.RecoveryOverhead + link.Headers(false); mtu > link.DefaultMTU {
		return min(mtu+64, link.MaxMTU)
	}
	return 0
}

// chooseRows sets the rows that a top-up sends. Where the matrix has too few
// left, it becomes a whole send.
func (o *outgoing) chooseRows() error {
	t, set := o.topUp, o.set
	if t.hasTicket() && t.Set != ticket.Mark(set.ID) {
		return errors.New("the ticket is for other files, or these have changed since they were sent: name the same paths as then, or send them in full")
	}
	first, rows := t.FirstRow, t.Rows
	if !t.hasTicket() {
		rows = int(min(math.Ceil(t.share*float64(set.Blocks)/float64(set.Cohorts)-1e-9), math.MaxInt32))
		// Nobody knows what earlier top-ups sent, so each takes another place in the upper half.
		used := set.Rows / 2
		for _, r := range o.routes {
			used = max(used, int(r.plan.Rows))
		}
		first = max(set.Rows-rows-rand.IntN(max(set.Rows-used-rows, 0)+1), 0)
	}
	if first+rows > set.Rows || set.Code == codec.Sparse {
		o.emit(Warning{Message: "the matrix has too few unused rows for this top-up, so all is sent again"})
		return nil
	}
	o.onlyRows = &stretch{int64(first), int64(first + rows)}
	return nil
}
