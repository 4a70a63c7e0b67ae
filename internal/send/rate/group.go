package rate

import (
	"cmp"
	"math"
	"slices"
	"time"
)

const (
	// mostNamed is how many receivers answer every probe: the slowest, and one that may be slower.
	mostNamed = 2
	// mostReceivers bounds what strangers can make a sender remember.
	mostReceivers = 10_000
	// forgetAfter is how long a receiver that is not heard is known to the next transfer.
	forgetAfter = time.Minute
)

// A group is the receivers at a destination. Those count that wait for blocks, unless they
// are slow while others are not. Of those that count, a few are watched: they answer every
// probe, and the slowest of them leads. The others speak up when they are overrun.
type group struct {
	all     []*receiver // in the order of their first answers
	byID    map[uint64]*receiver
	watched []*receiver

	census  census
	hasFast bool // an active receiver did not lag at the last recount
}

// A census counts receivers by their presence.
type census struct {
	active, done int
	// These are among the active. The old answer every probe, whether named or not.
	fast, old int
}

// add counts so many of one presence, or takes them off.
func (c *census) add(p presence, n int) {
	if p.isDone {
		c.done += n
	}
	if !p.isActive() {
		return
	}
	c.active += n
	if !p.isLagging() {
		c.fast += n
	}
	if p.isOld {
		c.old += n
	}
}

// counting returns how many receivers count.
func (c *census) counting() int {
	if c.fast > 0 {
		return c.fast
	}
	return c.active
}

// find returns nil if the receiver is new, and there are too many.
func (g *group) find(id uint64, datagram int) (r *receiver, isNew bool) {
	if r := g.byID[id]; r != nil || len(g.all) >= mostReceivers {
		return r, false
	}
	r = &receiver{id: id, tries: 1, path: newPath(datagram)}
	g.all = append(g.all, r)
	g.byID[id] = r
	g.census.add(r.presence, 1)
	return r, true
}

// forget drops those that have not been heard for long.
func (g *group) forget(now time.Time) {
	g.all = slices.DeleteFunc(g.all, func(r *receiver) bool {
		isGone := now.Sub(r.heard) > forgetAfter
		if isGone {
			delete(g.byID, r.id)
		}
		return isGone
	})
}

func (g *group) counts(r *receiver) bool {
	return r.presence.isActive() && (!r.presence.isLagging() || !g.hasFast)
}

// leader returns nil if nobody binds the sender.
func (g *group) leader() (slowest *receiver) {
	for _, r := range g.watched {
		if r.binds() && (slowest == nil || r.path.rate < slowest.path.rate) {
			slowest = r
		}
	}
	return slowest
}

// named returns the watched that must be told to answer.
func (g *group) named() []*receiver {
	return slices.DeleteFunc(slices.Clone(g.watched), func(r *receiver) bool { return r.presence.isOld })
}

// lastHeard returns the receivers to call when all have fallen silent.
func (g *group) lastHeard() []*receiver {
	silent := slices.DeleteFunc(slices.Clone(g.all), func(r *receiver) bool { return !r.presence.isSilent })
	slices.SortStableFunc(silent, func(a, b *receiver) int { return b.heard.Compare(a.heard) })
	return silent[:min(len(silent), mostNamed)]
}

// markSilent reports whether any of the watched has newly fallen silent.
func (g *group) markSilent(now time.Time) (found bool) {
	for _, r := range g.watched {
		if r.hasFallenSilent(now) {
			r.presence.isSilent = true
			found = true
		}
	}
	return found
}

// makeRoom stops watching the named receiver that takes most, if that is needed and may be.
// It reports whether there is room then.
func (g *group) makeRoom(now time.Time) (hasRoom bool) {
	named := g.named()
	if len(named) < mostNamed {
		return true
	}
	fastest := slices.MaxFunc(named, func(a, b *receiver) int { return cmp.Compare(a.path.rate, b.path.rate) })
	if now.Before(fastest.keptUntil) {
		return false
	}
	fastest.isWatched = false
	return true
}

// needsRecount reports whether a receiver that has come or changed bears on who is watched.
// Most of a crowd do not, and a recount for each would take quadratic time.
func (g *group) needsRecount(r *receiver) bool {
	if r.isWatched || g.hasFast != (g.census.fast > 0) {
		return true
	}
	return g.counts(r) && (r.presence.isOld || len(g.named()) < mostNamed)
}

// recount decides anew who counts, and returns those of them that are to be watched too.
func (g *group) recount() (toWatch []*receiver) {
	g.census = census{}
	for _, r := range g.all {
		g.census.add(r.presence, 1)
	}
	g.hasFast = g.census.fast > 0
	g.watched = nil
	var candidates []*receiver
	for _, r := range g.all {
		r.isWatched = r.isWatched && g.counts(r)
		switch {
		case r.isWatched:
			g.watched = append(g.watched, r)
		case g.counts(r) && r.presence.isOld:
			toWatch = append(toWatch, r)
		case g.counts(r):
			candidates = append(candidates, r)
		}
	}
	if room := mostNamed - len(g.named()); room > 0 {
		slices.SortStableFunc(candidates, byLikelySlowness)
		toWatch = append(toWatch, candidates[:min(room, len(candidates))]...)
	}
	g.watched = append(g.watched, toWatch...)
	return toWatch
}

// byLikelySlowness puts first those that have held the rate down, and then those that were heard last.
func byLikelySlowness(a, b *receiver) int {
	known := func(r *receiver) float64 {
		if r.path.heldSince.IsZero() {
			return math.Inf(1)
		}
		return r.path.rate
	}
	return cmp.Or(cmp.Compare(known(a), known(b)), b.heard.Compare(a.heard))
}
