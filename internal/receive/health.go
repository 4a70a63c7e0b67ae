package receive

import (
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

// maxExpected bounds the runs whose silence would be noticed.
const maxExpected = 1024

// health notices when the link falls silent while a sender should be heard.
type health struct {
	emit report.Emitter

	heard    time.Time
	gaps     [2]time.Duration // the last between packets, by which a slow link is known
	expected map[uint64]expectation
	isDown   bool
}

// An expectation says for how long a run should still be heard.
type expectation struct {
	from time.Time
	left time.Duration
	// silence is how long it may be silent, beyond what any may.
	silence time.Duration
}

func newHealth(emit report.Emitter, now time.Time) health {
	return health{emit: emit, heard: now, expected: map[uint64]expectation{}}
}

// hear takes the time of any valid packet.
func (h *health) hear(now time.Time) {
	gap := now.Sub(h.heard)
	if gap <= 0 {
		return
	}
	if h.isDown {
		h.emit(report.LinkUp{Message: "a sender is heard again, after " + units.Duration(gap)})
	}
	h.isDown = false
	h.heard = now
	h.gaps = [2]time.Duration{h.gaps[1], gap}
}

// follow takes an announcement or a heartbeat.
func (h *health) follow(c transfer.Claim, now time.Time) {
	left := c.Left
	if c.InSeries() && c.Packet.Type() == body.TypeAnnouncement { // a series goes on after its transfer
		left = body.Endless
	}
	_, known := h.expected[c.Run]
	switch {
	case left == 0:
		delete(h.expected, c.Run)
	case known || len(h.expected) < maxExpected:
		h.expected[c.Run] = expectation{from: now, left: left, silence: c.Silence(missedBeats)}
	}
}

// check reports a link that has gone down.
func (h *health) check(now time.Time) {
	allowed := body.Endless
	for run, e := range h.expected {
		hasEnded := now.Sub(e.from) >= e.left
		hasGone := h.heard.Sub(e.from) >= max(longestGap, e.silence) // others have been heard since
		if hasEnded || hasGone {
			delete(h.expected, run)
		} else {
			allowed = min(allowed, e.silence)
		}
	}
	silence := now.Sub(h.heard)
	usualGap := min(h.gaps[0], h.gaps[1], longestGap)
	if h.isDown || len(h.expected) == 0 || silence < max(shortestSilence, silentGaps*usualGap, allowed) {
		return
	}
	h.isDown = true
	clear(h.expected)
	h.emit(report.LinkDown{Message: fmt.Sprintf("no sender has been heard for %s, though one had not finished", units.Duration(silence))})
}
