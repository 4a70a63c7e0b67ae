package series

import (
	"context"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/send/timing"
)

// fullLoad is the share of a link's time beyond which no further transfer starts.
const fullLoad = 0.95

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
	ctx      context.Context
	cancel   context.CancelFunc
	position *Position

	state       state
	failure     error
	interrupted bool // it was stopped before its series was over

	flights []*flight // oldest first
	next    uint64

	resting   time.Duration // zero while the destination works
	restUntil time.Time
	complaint string // why it last had to rest
}

// A flight is a transfer under way.
type flight struct {
	sequence uint64
	share    float64
	memory   int64
	done     func(error)
}

func newLane(ctx context.Context, index int, to Destination) *lane {
	l := &lane{index: index, to: to, position: &Position{start: time.Now()}}
	l.ctx, l.cancel = context.WithCancel(ctx)
	to.Begin(l.ctx, l.position)
	return l
}

func (l *lane) oldest() uint64 {
	if len(l.flights) == 0 {
		return l.next
	}
	return l.flights[0].sequence
}

// room returns what the lane could take now, out of so much memory.
func (l *lane) room(memory int64) (Room, bool) {
	onTrial := l.resting > 0 && len(l.flights) > 0
	if time.Now().Before(l.restUntil) || onTrial || l.next-l.oldest() >= MostOverlapping {
		return Room{}, false
	}
	capacity := l.to.Capacity()
	room := Room{Bytes: capacity.Portion, Memory: memory, UnderWay: len(l.flights)}
	var load float64
	for _, f := range l.flights {
		load += f.share
		room.Memory -= f.memory
	}
	if load < fullLoad {
		return room, true
	}
	room.Bytes = capacity.StretchedBelow
	room.Squeezed = true
	return room, len(l.flights) == 1 && room.Bytes > 0
}

func (l *lane) add(t Transfer, share float64) *flight {
	f := &flight{sequence: l.next, share: share, memory: t.Memory, done: t.Done}
	l.flights = append(l.flights, f)
	l.next++
	l.position.set(l.oldest(), l.next)
	return f
}

func (l *lane) remove(f *flight) {
	l.flights = slices.DeleteFunc(l.flights, func(other *flight) bool { return other == f })
	l.position.set(l.oldest(), l.next)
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
