// Package series sends a run of transfers from a [Source] to some destinations.
//
// [Run] drives any source. It offers each destination's free room to the source,
// has the transfer that it gets sent, and tells the source the result. Each
// destination has its own transfers, pace and fate, so none waits for another
// unless the source makes it.
//
// The sources are [Pipe], whose pieces are ordered, and [Folder], whose batches are
// independent. A new mode is a new Source.
package series

import (
	"context"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/source"
)

// MostOverlapping is how many transfers of a series a receiver takes at once.
const MostOverlapping = 16

// A Source yields the transfers of a series. One goroutine calls all its methods,
// and the Done of its transfers. Destinations are known by their index.
type Source interface {
	// Changed has a token when the source has news. It may be nil, for the source is
	// also asked several times a second.
	Changed() <-chan struct{}
	// Update brings the source up to date, before each round of the other calls.
	Update()
	// Next returns a destination's next transfer, if there is one now that fits.
	Next(to int, room Room) (Transfer, bool)
	// Ended reports whether a destination's series is over, and why if it has failed.
	// A failure cuts short what is under way. While the series of a destination that
	// has failed goes on, the destination rests and is then tried again.
	Ended(to int) (over bool, failure error)
}

// Room is what a destination could take now.
type Room struct {
	// Bytes is the size of a transfer that suits it, and Memory how much content a
	// transfer may bring that the source does not hold anyway.
	Bytes, Memory int64
	// UnderWay counts the transfers that it has not finished.
	UnderWay int
	// Squeezed says that its link is full. A transfer under Bytes would still go beside
	// the one that is under way, which is worth it for the last of a series.
	Squeezed bool
}

// A Transfer is one set of a series.
type Transfer struct {
	Files *source.Files
	Piece body.Piece
	// Memory is how much of the Room's it takes until it is done.
	Memory int64
	// Pressure, if set, tells any goroutine whether stragglers hold anything up.
	Pressure func() confirm.Pressure
	// Confirmed, if set, is told which of the receivers that destinations bring together
	// have confirmed here. That is before Done, and from another goroutine.
	Confirmed func(receivers []string)
	// Done gets the result: nil once the transfer has really left, and is confirmed if
	// that was asked for.
	Done func(error)
}

// A Destination sends single transfers.
type Destination interface {
	String() string
	// Capacity says what size of transfer suits it.
	Capacity() Capacity
	// Begin starts the heartbeats, which tell of position. All waiting ends with ctx.
	Begin(ctx context.Context, position *Position)
	// Plan prepares the transfer of that number, without waiting or transmitting.
	Plan(t Transfer, sequence uint64) (Planned, error)
	// Stalled returns for how long the transfers under way have not got on.
	Stalled() time.Duration
	// End says that no more will come, and closes the destination.
	End() error
}

// Capacity is in bytes of content.
type Capacity struct {
	// Portion is the size of a transfer for which an outage costs little.
	Portion int64
	// Largest is a size beyond the Portion that the code still serves, or else the Portion.
	Largest int64
	// Below StretchedBelow, a transfer leaves the link partly idle.
	StretchedBelow int64
}

// A Planned transfer is ready to be sent.
type Planned struct {
	// Share is how much of the link's time it takes. With 1, no other goes beside it.
	Share float64
	Send  func(ctx context.Context) error
}

// A Position is how far one destination's series has come. It is safe for concurrent use.
type Position struct {
	start time.Time

	mu     sync.Mutex
	oldest uint64 // of the transfers under way; next if there is none
	next   uint64
}

func (p *Position) set(oldest, next uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.oldest = oldest
	p.next = next
}

// Describe adds the series' state to the announcement of a transfer under way.
func (p *Position) Describe(a *body.Announcement) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.Age = max(time.Since(p.start), 1)
	a.Open = a.Sequence - p.oldest
}

// Upcoming returns the announcement of the transfer that is yet to come.
func (p *Position) Upcoming() body.Announcement {
	p.mu.Lock()
	defer p.mu.Unlock()
	return body.Announcement{Sequence: p.next, Age: max(time.Since(p.start), 1), Open: p.next - p.oldest}
}
