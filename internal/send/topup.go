package send

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/ticket"
	"github.com/par3cast/par3cast/internal/units"
)

// A TopUp is a send of recovery rows alone: a share, or what a ticket asks for. The
// zero value is a whole send.
type TopUp struct {
	ticket *ticket.Ticket
	share  float64
}

// ParseTopUp reads a share, a ticket or the empty text.
func ParseTopUp(text string) (TopUp, error) {
	if text == "" {
		return TopUp{}, nil
	}
	t, err := ticket.Parse(text)
	if err == nil {
		return TopUp{ticket: &t}, nil
	}
	if !strings.ContainsAny(text, "%.") {
		return TopUp{}, fmt.Errorf("the top-up %q is neither a share, such as 5%%, nor a ticket: %w", text, err)
	}
	share, err := units.ParseShare(text)
	if err == nil && share == 0 {
		err = errors.New("a top-up must be above 0%")
	}
	return TopUp{share: share}, err
}

// LeastMTU is enough for a ticket's blocks on any link. It is 0 where the default is.
func (t TopUp) LeastMTU() int {
	const wrapping = 64 // for sealing, and IPv6's longer header
	if t.ticket == nil {
		return 0
	}
	if mtu := t.ticket.BlockSize + body.RecoveryOverhead + link.Headers(false); mtu > link.DefaultMTU {
		return min(mtu+wrapping, link.MaxMTU)
	}
	return 0
}

// chooseRows returns the rows to send, of a set whose plain send takes so many. They
// may reach beyond the matrix.
func (t TopUp) chooseRows(set *codec.Set, plainRows int, random *rand.Rand) (first, count int, _ error) {
	if t.ticket != nil {
		if t.ticket.Set != ticket.Mark(set.ID) {
			return 0, 0, errors.New("the ticket is for other files, or these have changed since they were sent: " +
				"name the same paths as then, or send them in full")
		}
		return t.ticket.FirstRow, t.ticket.Rows, nil
	}
	// Nobody knows what earlier top-ups sent, so each takes another place in the upper half.
	count = set.RowsFor(t.share)
	last := max(set.Rows-count, 0)
	lowest := min(max(set.Rows/2, plainRows), last)
	return last - random.IntN(last-lowest+1), count, nil
}
