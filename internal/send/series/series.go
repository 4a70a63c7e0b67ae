// Package series sends a run of transfers from a [Source] to some destinations.
//
// [Run] drives any source. It offers each destination's free room to the source,
// has the transfer that it gets sent, and tells the source the result. Each
// destination has its own transfers, pace and fate, so none waits for another
// unless the source makes it.
//
// The sources here are [Pipe], whose pieces are ordered, and [Folder], whose batches are
// independent. Package feed has that for messages, and catalogue and imaging those that repeat. A new mode is a new Source.
package series

import (
	"context"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/source"
)

const (
	// MostOverlapping is how many transfers of a series a receiver takes at once.
	MostOverlapping = 16

	// Levels is how many there are. Each has a destination's link as if those below it were empty. So a transfer
	// overtakes those of lower levels, and while it fills the link they wait. Most are of level 0.
	Levels = 3
	// mostOvertaking is how many transfers a higher level has at once.
	mostOvertaking = 4
	// OvertakersPart is the part of level 0's memory for a job that a higher level may take beside it.
	OvertakersPart = 8

	// FullLoad is the share of a link's time that counts as filling it.
	FullLoad = 0.95
	// Seats is how many transfers are under way at a destination, unless the Options allow more.
	Seats = MostOverlapping + (Levels-1)*mostOvertaking
)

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

// Room is what a destination could take now, at one level.
type Room struct {
	Level int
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
	// FirstMessage and NextMessage are the numbers at which a piece of a feed begins and ends.
	FirstMessage, NextMessage uint64
	// Repeat is for one that may come again. Each Round of it has other recovery blocks.
	Repeat body.Repeat
	Round  int
	// Memory is how much of the Room's it takes until it is done.
	Memory int64
	// Pressure, if set, tells any goroutine whether stragglers hold anything up.
	Pressure func() confirm.Pressure
	// Confirmed, if set, is told which of the receivers that destinations bring together
	// have confirmed here. That is before Done, and from another goroutine.
	Confirmed func(receivers []string)
	// OnAnswer, if set, is told of each answer that comes meanwhile. Emit, if set, gets its events in
	// place of the run. Any goroutine calls them.
	OnAnswer func(a body.Answer, host string)
	Emit     report.Emitter
	// CheckPacked, if set, fails a bundle of the Files that must not be sent.
	CheckPacked func(*source.Cargo) error
	// IsWithdrawn, if set, may cancel it at any time.
	IsWithdrawn func() bool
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
	// Plan prepares a transfer, without waiting or transmitting.
	Plan(t Transfer, at Slot) (Planned, error)
	// Stalled returns for how long the transfers under way have not got on.
	Stalled() time.Duration
	// End says that no more will come, and closes the destination.
	End() error
}

// A Slot is where a transfer stands among those at its destination.
type Slot struct {
	Sequence uint64
	// No other that is under way has its Seat. That numbered Seats is left to the heartbeat.
	Level, Seat int
	// Describe adds the series' state to an announcement. One that is overtaken often gets a new Sequence there.
	Describe func(*body.Announcement)
}

// Capacity is in bytes of content.
type Capacity struct {
	// Rate is the bytes a second on the wire, or infinite if that is not known.
	Rate float64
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
