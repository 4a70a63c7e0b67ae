package catalogue

import (
	"time"

	"github.com/par3cast/par3cast/internal/send/series"
)

// An item's level is by its size, so that no small one waits for a large one.
const (
	largeLevel = iota
	mediumLevel
	smallLevel
)

const (
	// A medium item is at most such a part of the largest.
	mediumPart = 16
	// A level takes at most such a part of the link's time while one below it has items.
	levelPart = 3
	// savedTime is how much of the time that a level has left unused it may take later.
	savedTime = 3 * time.Second
	// shortestPeriod is how often an item comes at the most. A newcomer has the small ones after two.
	shortestPeriod = 3 * time.Second
	// A new item overtakes the large ones once, unless it takes longer than longestRush. If it is
	// to go first, or takes no longer than shortRush, it goes among the small ones then.
	longestRush, shortRush = 30 * time.Second, 2 * time.Second

	// An item takes about wireShare of its weight on the wire, and leastWire bytes more.
	wireShare, leastWire = 1.3, 20 << 10
)

// A rota says in which order the items go to one destination.
type rota struct {
	rate   float64 // in bytes a second; may be infinite
	slots  []*slot
	levels [series.Levels]level
}

type level struct {
	items int
	// cycle is how long all its items take.
	cycle time.Duration
	// spentUntil is when it has earned the time that it has taken.
	spentUntil time.Time
}

// A slot is an item at one destination.
type slot struct {
	item    *item
	level   int
	length  time.Duration
	since   time.Time // when it last began, or came on the air
	rounds  int
	isOnAir bool
}

func newRota(rate float64) *rota { return &rota{rate: rate} }

// follow makes it a rota of these items.
func (r *rota) follow(items []*item) {
	known := map[*item]*slot{}
	for _, s := range r.slots {
		known[s.item] = s
	}
	var largest int64
	for _, it := range items {
		largest = max(largest, it.weight)
	}
	r.slots = nil
	for i := range r.levels {
		r.levels[i] = level{spentUntil: r.levels[i].spentUntil}
	}
	for _, it := range items {
		s := known[it]
		if s == nil {
			s = &slot{item: it, length: r.timeFor(it), since: time.Now()}
		}
		s.level = levelFor(it, largest)
		r.slots = append(r.slots, s)
		r.levels[s.level].items++
		r.levels[s.level].cycle += s.length
	}
}

func (r *rota) timeFor(it *item) time.Duration {
	const longest = 7 * 24 * time.Hour // which keeps sums from overflowing
	seconds := (wireShare*float64(it.weight) + leastWire) / r.rate
	return time.Duration(min(seconds, longest.Seconds()) * float64(time.Second))
}

func levelFor(it *item, largest int64) int {
	switch {
	case it.isSmall:
		return smallLevel
	case it.isFirst || it.weight <= largest/mediumPart:
		return mediumLevel
	}
	return largeLevel
}

// isShared reports whether a level must leave time to one below it.
func (r *rota) isShared(level int) bool {
	for _, below := range r.levels[:level] {
		if below.items > 0 {
			return true
		}
	}
	return false
}

// cycle returns about how long it takes until an item of a level that is not new comes again.
func (r *rota) cycle(level int) time.Duration {
	cycle := r.levels[level].cycle
	if r.isShared(level) {
		cycle *= levelPart
	}
	return max(cycle, shortestPeriod)
}

// again is for a receiver that has a part of an item, and waits for the rest.
func (r *rota) again(s *slot) time.Duration { return r.cycle(s.level) + s.length }

// urgency is 1 when an item's turn has come. A new one has it early, at periods that double.
// All rise with waiting, so that none starves.
func (r *rota) urgency(s *slot, now time.Time) float64 {
	const mostDoublings, headStart = 6, 2
	period := r.cycle(s.level)
	isNew := !s.item.arrived.IsZero()
	soonest := max(shortestPeriod, levelPart*s.length)
	switch {
	case s.item.isFirst:
		period = min(period, soonest)
	case isNew && s.rounds <= mostDoublings:
		period = min(period, soonest<<max(s.rounds-1, 0))
	}
	urgency := now.Sub(s.since).Seconds() / period.Seconds()
	switch {
	case s.rounds > 0:
		return urgency
	case isNew || s.item.isFirst:
		return urgency + headStart
	}
	return urgency + 1
}

// next returns the item that is to go now at a level, or nil.
func (r *rota) next(level int) (best *slot) {
	now := time.Now()
	if now.Before(r.levels[level].spentUntil) && r.isShared(level) {
		return nil
	}
	var most float64
	for _, s := range r.slots {
		isResting := s.rounds > 0 && now.Sub(s.since) < shortestPeriod
		isHere := s.level == level || s.rushLevel() == level
		if !isHere || isResting || s.isOnAir || s.item.isWithdrawn {
			continue
		}
		if urgency := r.urgency(s, now); urgency > most {
			best = s
			most = urgency
		}
	}
	return best
}

// rushLevel returns the highest level at which it may go next.
func (s *slot) rushLevel() int {
	switch {
	case s.rounds > 0 || s.item.arrived.IsZero() || s.length > longestRush:
		return s.level
	case s.item.isFirst || s.length <= shortRush:
		return smallLevel
	}
	return max(s.level, mediumLevel)
}

func (r *rota) begin(s *slot, level int) {
	now := time.Now()
	s.isOnAir = true
	s.since = now
	l := &r.levels[level]
	if earliest := now.Add(-savedTime); l.spentUntil.Before(earliest) || !r.isShared(level) {
		l.spentUntil = earliest
	}
	l.spentUntil = l.spentUntil.Add(levelPart * s.length)
}

func (r *rota) end(s *slot, hasLeft bool) {
	s.isOnAir = false
	if hasLeft {
		s.rounds++
	}
}
