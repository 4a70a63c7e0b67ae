package transport

import (
	"fmt"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/units"
)

// A monitor follows the runs on a link. It notices when the link falls silent
// while a sender should be heard, and when a run's sequence has a gap.
type monitor struct {
	emit    func(Event)
	started time.Time
	runs    map[uint64]*followed

	heard    time.Time
	gaps     [2]time.Duration // the last between packets, by which a slow link is known
	down     bool
	rejoined time.Time
}

// A followed run is one that was announced.
type followed struct {
	heard    time.Time
	expected time.Duration   // for how long after that it should be heard
	checked  uint64          // the transfers before this have ended, and are accounted for
	seen     map[uint64]bool // of those from checked on
}

const (
	maxFollowed     = 256
	shortestSilence = 3 * time.Second
	rejoinAfter     = 10 * time.Second
)

// hear takes the time of any valid packet.
func (m *monitor) hear(now time.Time) {
	if gap := now.Sub(m.heard); gap > 0 {
		if m.down {
			m.emit(LinkUp{fmt.Sprintf("a sender is heard again, after %s", units.Duration(gap))})
		}
		m.heard, m.gaps, m.down = now, [2]time.Duration{m.gaps[1], gap}, false
	}
}

// follow takes an announcement or a heartbeat.
func (m *monitor) follow(a body.Announcement, isTransfer bool, now time.Time) {
	closed, r := a.Sequence-a.Open, m.runs[a.Run]
	if r == nil {
		m.makeRoom()
		r = &followed{seen: map[uint64]bool{}}
		if m.runs[a.Run] = r; a.Age == 0 || a.Age > now.Sub(m.started) { // what left before we listened is not missed
			r.checked = closed
		}
	}
	if r.heard, r.expected = now, a.Left; a.Age > 0 && isTransfer { // a series goes on after it
		r.expected = body.Endless
	}
	if isTransfer && a.Sequence >= r.checked && len(r.seen) < maxFollowed {
		r.seen[a.Sequence] = true
	}
	if closed <= r.checked {
		return
	}
	missed := closed - r.checked
	for sequence := range r.seen {
		if sequence < closed {
			delete(r.seen, sequence)
			missed--
		}
	}
	if n := int64(min(missed, math.MaxInt64)); n > 0 {
		m.emit(Missed{a.Label, n, fmt.Sprintf("nothing came of %s of %q, before its number %d", units.Count(n, "transfer"), a.Label, closed)})
	}
	r.checked = closed
}

func (m *monitor) makeRoom() {
	if len(m.runs) < maxFollowed {
		return
	}
	var stalest uint64
	rank := func(r *followed) time.Time { // a run that goes on is worth an hour more
		return r.heard.Add(min(r.expected, time.Hour))
	}
	for id, r := range m.runs {
		if m.runs[stalest] == nil || rank(r).Before(rank(m.runs[stalest])) {
			stalest = id
		}
	}
	delete(m.runs, stalest)
}

// check reports a link that has gone down, and whether to join its group again.
func (m *monitor) check(now time.Time) (rejoin bool) {
	silence := now.Sub(m.heard)
	if !m.down && silence >= max(shortestSilence, 8*min(m.gaps[0], m.gaps[1], time.Minute)) {
		for _, r := range m.runs {
			m.down = m.down || now.Sub(r.heard) < r.expected && m.heard.Sub(r.heard) < time.Minute
			r.expected = 0
		}
		if m.down {
			m.emit(LinkDown{fmt.Sprintf("no sender has been heard for %s, though one had not finished", units.Duration(silence))})
		}
	}
	if rejoin = silence >= rejoinAfter && now.Sub(m.rejoined) >= rejoinAfter; rejoin {
		m.rejoined = now
	}
	return rejoin
}
