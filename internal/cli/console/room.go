package console

import (
	"maps"
	"sync"
	"time"

	"github.com/par3cast/par3cast/transport"
)

const (
	// recordInterval is the least time between two events that say of a receiver only how far it is.
	recordInterval = 2500 * time.Millisecond
	// A receiver is forgotten when nothing was said of it for forgetAfter, and another appears.
	forgetAfter = time.Hour
)

// News says which of a receiver's statuses are worth more than its line on a terminal.
type News struct {
	// IsDue says that its state has changed, or that it has had no event for a while.
	IsDue bool
	// IsFirstSlowness says that it is slow, and never was before.
	IsFirstSlowness bool
}

// Receiver shows how one is getting on: in a line below its transfer's bar on a terminal,
// and elsewhere counted in the lines of progress.
func (c *Console) Receiver(status transport.PeerStatus) News {
	news := c.rooms.update(status, time.Now())
	if c.showsBars {
		c.stderr.Invalidate()
	}
	return news
}

// ExpectReceivers says how many must answer at a destination.
func (c *Console) ExpectReceivers(destination string, n int) {
	c.rooms.mu.Lock()
	defer c.rooms.mu.Unlock()
	c.rooms.at(destination).expected = n
}

// rooms are the receivers at a sender's destinations. Nothing is written while their lock is held.
type rooms struct {
	mu  sync.Mutex
	all map[string]*room
}

type room struct {
	expected int
	seats    map[seatKey]seat
}

type seatKey struct {
	address string
	place   uint64
}

// A seat is the latest of one receiver.
type seat struct {
	latest            transport.PeerStatus
	updated, recorded time.Time
	wasSlow           bool
}

// at is for a caller that holds the lock.
func (rs *rooms) at(destination string) *room {
	if rs.all[destination] == nil {
		rs.all[destination] = &room{seats: map[seatKey]seat{}}
	}
	return rs.all[destination]
}

func (rs *rooms) update(status transport.PeerStatus, now time.Time) News {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	seats := rs.at(status.To).seats
	key := seatKey{address: status.Address, place: status.Place}
	s, known := seats[key]
	if !known {
		maps.DeleteFunc(seats, func(_ seatKey, old seat) bool { return now.Sub(old.updated) > forgetAfter })
	}
	isSlow := status.State == transport.PeerSlow
	news := News{
		IsDue:           status.State != status.Previous || now.Sub(s.recorded) >= recordInterval,
		IsFirstSlowness: isSlow && !s.wasSlow,
	}
	s.latest = status
	s.updated = now
	s.wasSlow = s.wasSlow || isSlow
	if news.IsDue {
		s.recorded = now
	}
	seats[key] = s
	return news
}

// snapshot returns a destination's receivers, in no order.
func (rs *rooms) snapshot(destination string) roomView {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.all[destination]
	if r == nil {
		return roomView{}
	}
	view := roomView{expected: r.expected}
	for _, s := range r.seats {
		view.receivers = append(view.receivers, s.latest)
	}
	return view
}
