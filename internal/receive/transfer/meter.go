package transfer

import (
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/report"
)

const (
	// mostSent keeps a stranger's counts from overflowing a sum.
	mostSent = 1 << 48

	// A packet whose twin came within so many packets was duplicated on the way.
	// A resend takes longer than nearTwin, and a carousel longer than leastRound,
	// or than half its blocks.
	nearTwin   = 16
	leastRound = 256

	// So many blocks in a row are not lost by chance, even at 45% loss.
	leastGap = 20
	// Anything shorter than this is a burst of loss, and no outage.
	leastOutage = 50 * time.Millisecond
)

// A meter finds a transfer's losses. Each announcement says how many datagrams
// have left, and the meter compares that with those that came, each counted once.
type meter struct {
	hearing    Hearing
	dataBlocks uint64

	blocks  int64 // that came, duplicates too
	heard   int64 // distinct blocks and announcements
	early   int64 // of those, before the first announcement
	settled int64 // of those, up to the last announcement
	dropped int64 // of those, for lack of room to wait in
	drops   int64 // the host's, as of the last announcement

	spans  []*span
	newest *span // the one that was announced last

	position  int64 // of the last block in the order of sending; -1 before any
	widestGap int64 // the most blocks in a row that were lost since the last announcement
	longest   int64 // the most datagrams in one outage
	inOutages int64

	largestBlock   int // the length of its packet
	lossyIntervals int // how often something was lost between two announcements

	strain strain
}

// A span is from the first to the last announcement that was heard of a run.
type span struct {
	id          RunID
	first, last sighting
	endless     bool
	openingGap  int64 // the most blocks in a row that were lost before the first announcement
	overlaps    bool  // another run was sending meanwhile
}

// A sighting is an announcement's count of datagrams, and when it came.
type sighting struct {
	sent int64
	at   Moment
}

func newMeter(dataBlocks uint64, h Hearing) meter {
	return meter{hearing: h, dataBlocks: dataBlocks, drops: h.Drops, position: -1}
}

// isDuplicate tells a packet that the link has doubled from one that was sent again.
func (m *meter) isDuplicate(a Arrival) bool {
	if a.Twin == 0 || m.newest == nil || m.newest.overlaps {
		return false
	}
	inThisRun := a.At.Serial-a.Twin >= m.newest.first.at.Serial
	inThisRound := uint64(a.Twin) <= max(leastRound, m.dataBlocks/2)
	return a.Twin <= nearTwin || inThisRun && inThisRound
}

// block counts a block. One that had to wait may be counted after later packets.
func (m *meter) block(a Arrival, ofData bool) {
	m.blocks++
	m.largestBlock = max(m.largestBlock, len(a.Packet.Bytes()))
	if m.newest == nil || m.isDuplicate(a) {
		return
	}
	m.heard++
	if a.At.Serial < m.newest.last.at.Serial {
		m.settled++
	}
	var gap int64
	if ofData {
		gap = m.notePosition(a)
	}
	if opening := m.spans[0]; a.At.Serial < opening.first.at.Serial {
		m.early++
		opening.openingGap = max(opening.openingGap, gap)
	} else {
		m.widestGap = max(m.widestGap, gap)
	}
}

// notePosition returns how many blocks were skipped in the order of sending: Data, and then Recovery.
func (m *meter) notePosition(a Arrival) (gap int64) {
	var position uint64
	if a.Packet.Type() == body.TypeData {
		data, _ := body.ParseData(a.Packet) // a malformed one has the index 0
		position = data.Index
	} else {
		recovery, _ := body.ParseRecovery(a.Packet)
		position = m.dataBlocks + recovery.Index
	}
	next := int64(min(position, mostSent))
	isTopUp := m.position < 0 && m.spans[0].first.sent == 0 && position >= m.dataBlocks
	if !isTopUp {
		gap = max(next-m.position-1, 0)
	}
	isOvertaken := next < m.position && m.position-next < leastRound
	if !isOvertaken {
		m.position = next
	}
	return gap
}

func (m *meter) announcement(c Claim, a Arrival, drops int64) {
	now := sighting{sent: int64(min(c.Sent, mostSent)), at: a.At}
	s := m.spanOf(c, now)
	if s == nil || s.first != now && a.Twin > 0 { // no two that were sent are alike
		return
	}
	m.heard++
	if now.sent < s.last.sent {
		m.settled++
		return
	}
	inOutages := m.inOutages
	if m.newest == s && drops == m.drops {
		m.noteOutage(s.last, now)
	}
	if m.newest == s && m.inOutages == inOutages {
		m.strain.note(c, m.periodUntil(now), m.largestBlock)
	} else {
		m.strain.interrupt()
	}
	if m.newest != nil && m.newest != s && s.first != now {
		s.overlaps = true
		m.newest.overlaps = true
	}
	s.last = now
	m.newest = s
	m.settled = m.heard
	m.widestGap = 0
	m.drops = drops
}

// spanOf returns nil if there are too many.
func (m *meter) spanOf(c Claim, now sighting) *span {
	if i := slices.IndexFunc(m.spans, func(s *span) bool { return s.id == c.RunID() }); i >= 0 {
		return m.spans[i]
	}
	if len(m.spans) >= maxRuns {
		return nil
	}
	s := &span{id: c.RunID(), first: now, last: now, endless: c.Left == body.Endless}
	m.spans = append(m.spans, s)
	return s
}

// periodUntil returns what has come since the announcement before.
func (m *meter) periodUntil(to sighting) overload.Period {
	from := m.newest.last
	heard := m.heard - m.settled
	return overload.Period{Sent: to.sent - from.sent, Arrived: heard, Blocks: heard - 1, Length: to.at.Time.Sub(from.at.Time)}
}

// noteOutage looks at the time between two announcements of a run.
func (m *meter) noteOutage(from, to sighting) {
	sent := to.sent - from.sent
	heard := m.heard - m.settled
	missed := sent - heard
	if missed > 0 {
		m.lossyIntervals++
	}
	inARow := min(m.widestGap, missed)
	if heard == 1 { // the announcement alone
		inARow = missed
	}
	if m.isOutage(inARow, between(from, to, inARow)) {
		m.longest = max(m.longest, missed)
		m.inOutages += missed
	}
}

func (m *meter) isOutage(inARow int64, lasted time.Duration) bool {
	return inARow >= leastGap && (m.hearing.Waits || lasted >= leastOutage)
}

// missesFullBlocks reports whether the link goes on carrying announcements, and has
// never carried a block of this size. An outage would take both.
func (m *meter) missesFullBlocks(size int) bool {
	const leastIntervals, leastLoss = 3, 0.5
	return m.largestBlock < size && m.lossyIntervals >= leastIntervals && m.losses().Share() >= leastLoss
}

// between returns how long so many datagrams take, at the pace between two sightings.
func between(from, to sighting, datagrams int64) time.Duration {
	const longest = 365 * 24 * time.Hour
	each := float64(to.at.Time.Sub(from.at.Time)) / float64(max(to.sent-from.sent, 1))
	return time.Duration(min(each*float64(datagrams), float64(longest)))
}

// joinedLate reports whether a run began before we listened. What left until its
// first announcement is then no loss.
func (m *meter) joinedLate(s *span) bool {
	switch {
	case s.first.sent == 0:
		return false
	case m.hearing.Waits:
		return s.endless
	case s.last.sent == s.first.sent: // its pace is unknown
		return true
	}
	began := s.first.at.Time.Add(-between(s.first, s.last, s.first.sent))
	return began.Before(m.hearing.Since)
}

func (m *meter) losses() report.Losses {
	var sent int64
	heard := m.settled
	for i, s := range m.spans {
		sent += s.last.sent + 1
		if !m.joinedLate(s) {
			continue
		}
		sent -= s.first.sent
		if i == 0 {
			heard -= m.early
		}
	}
	missed := max(sent-heard, 0)
	byHost := min(m.drops-m.hearing.Drops, missed)
	return report.Losses{
		Datagrams:  sent,
		LinkLosses: missed - byHost,
		LocalDrops: byHost + min(m.dropped, sent-missed),
	}
}

func (m *meter) outage() (longest time.Duration, datagrams int64) {
	if len(m.spans) == 0 {
		return 0, 0
	}
	most := m.longest
	datagrams = m.inOutages
	opening := m.spans[0]
	missed := opening.first.sent - m.early
	inARow := min(opening.openingGap, missed)
	if m.early == 0 {
		inARow = missed
	}
	if !m.joinedLate(opening) && m.isOutage(inARow, between(opening.first, opening.last, inARow)) {
		most = max(most, missed)
		datagrams += missed
	}
	if !m.hearing.Waits {
		longest = between(m.newest.first, m.newest.last, most)
	}
	return longest, min(datagrams, m.losses().LinkLosses)
}
