package series

import (
	"context"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// The states of a lane, in their order.
type state int

const (
	running  state = iota
	draining       // it starts nothing, and waits for its transfers
	ending         // it says farewell
	ended
)

// A lane is one destination's series. A short transfer is stretched and leaves the
// link partly idle, so the next ones start beside it.
type lane struct {
	index    int
	to       Destination
	overlap  uint64
	ctx      context.Context
	cancel   context.CancelFunc
	position *Position

	state       state
	failure     error
	interrupted bool // it was stopped before its series was over

	flights []*flight // oldest first
	// A level that has held up a lower one starts nothing before its time in yielding.
	yielding [Levels]time.Time

	resting   time.Duration // zero while the destination works
	restUntil time.Time
	complaint string // why it last had to rest
}

// A flight is a transfer under way.
type flight struct {
	transfer Transfer
	slot     Slot
	share    float64
	launched time.Time
	cancel   context.CancelFunc
}

func newLane(ctx context.Context, index int, to Destination, overlap int) *lane {
	l := &lane{index: index, to: to, overlap: uint64(overlap), position: newPosition()}
	l.ctx, l.cancel = context.WithCancel(ctx)
	to.Begin(l.ctx, l.position)
	return l
}

// isCrowded reports whether a level, which has these flights, can have no further one.
func (l *lane) isCrowded(level int, flights []*flight) bool {
	if level > 0 {
		return len(flights) == mostOvertaking
	}
	return len(flights) > 0 && l.position.next-flights[0].slot.Sequence >= l.overlap
}

// room returns what the lane could take now at a level, out of so much memory.
func (l *lane) room(level int, memory int64) (Room, bool) {
	now := time.Now()
	onTrial := l.resting > 0 && len(l.flights) > 0
	if now.Before(l.restUntil) || onTrial || now.Before(l.yielding[level]) {
		return Room{}, false
	}
	var flights []*flight
	var load float64
	for _, f := range l.flights {
		memory -= f.transfer.Memory
		if f.slot.Level == level {
			flights = append(flights, f)
			load += f.share
		}
	}
	if l.isCrowded(level, flights) {
		return Room{}, false
	}
	capacity := l.to.Capacity()
	room := Room{Level: level, Bytes: capacity.Portion, Memory: memory, UnderWay: len(flights)}
	if load < FullLoad {
		return room, true
	}
	room.Bytes = capacity.StretchedBelow
	room.Squeezed = true
	return room, len(flights) == 1 && room.Bytes > 0
}

// newFlight returns one that may be added next.
func (l *lane) newFlight(t Transfer, level int) *flight {
	f := &flight{transfer: t, launched: time.Now(), slot: Slot{Sequence: l.position.next, Level: level}}
	f.slot.Describe = func(a *body.Announcement) { l.position.describe(f, a) }
	for f.slot.Seat == Seats || slices.ContainsFunc(l.flights, func(other *flight) bool { return other.slot.Seat == f.slot.Seat }) {
		f.slot.Seat++
	}
	return f
}

func (l *lane) add(f *flight) {
	l.position.begin(f, l.flights)
	l.flights = append(l.flights, f)
}

// remove also gives those that the flight has held up as long a turn, within a bound.
func (l *lane) remove(f *flight) {
	f.cancel()
	l.flights = slices.DeleteFunc(l.flights, func(other *flight) bool { return other == f })
	l.position.end(f)
	isBelow := func(other *flight) bool { return other.slot.Level < f.slot.Level }
	if f.share >= FullLoad && slices.ContainsFunc(l.flights, isBelow) {
		l.yielding[f.slot.Level] = time.Now().Add(min(time.Since(f.launched), timing.LongestYield))
	}
}

// cancelWithdrawn ends the flights that their source no longer wants.
func (l *lane) cancelWithdrawn() {
	for _, f := range l.flights {
		if isWithdrawn := f.transfer.IsWithdrawn; isWithdrawn != nil && isWithdrawn() {
			f.cancel()
		}
	}
}

// rest pauses a lane whose destination has failed, and reports whether the cause is a new one.
func (l *lane) rest(cause error) (isNews bool) {
	if now := time.Now(); !now.Before(l.restUntil) { // transfers that overlap fail together
		l.resting = timing.Rest(l.resting)
		l.restUntil = now.Add(l.resting)
	}
	isNews = cause.Error() != l.complaint
	l.complaint = cause.Error()
	return isNews
}

// resume notes that the destination works, and reports whether it had failed before.
func (l *lane) resume() (hadFailed bool) {
	hadFailed = l.resting > 0
	l.resting = 0
	l.complaint = ""
	return hadFailed
}
