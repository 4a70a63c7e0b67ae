package feedback

import (
	"time"

	"github.com/par3cast/par3cast/internal/body"
)

const (
	// baseMemory is how long the shortest delay is remembered, at the least. It is short
	// enough that two clocks do not drift apart.
	baseMemory = 10 * time.Second
	// So many probes in a row must have waited too long, and over so long a time, that
	// it was no stall of our own.
	lateProbes, lateTime = 3, 20 * time.Millisecond
	// tooManyLost, beyond what the sender allows for, are not lost by chance.
	tooManyLost = 16
)

// A strain notices that a sender is too fast for this receiver, where the sender goes by another.
type strain struct {
	base, olderBase time.Duration // the shortest delay since renewed, and in the time before
	renewed         time.Time

	late      int // probes in a row
	lateSince time.Time

	sent   uint64 // as of the last probe
	missed int64
	excess float64 // datagrams that were lost beyond the allowed share, less those that were not
}

// note takes a probe that came at a time of our clock, and reports whether we are overrun.
func (s *strain) note(announced body.Announcement, missed int64, arrived time.Duration, now time.Time) (isOverrun bool) {
	probe := announced.Probe
	isFirst := s.renewed.IsZero()
	wait := s.wait(arrived-probe.Clock, now)
	if probe.Wait == 0 || wait <= probe.Wait {
		s.late = 0
		s.lateSince = time.Time{}
	} else {
		s.late++
	}
	if s.late == 1 {
		s.lateSince = now
	}

	if !isFirst && announced.Sent > s.sent {
		allowed := probe.Loss * float64(announced.Sent-s.sent)
		s.excess = min(max(s.excess+float64(missed-s.missed)-allowed, 0), 2*tooManyLost)
	}
	s.sent = announced.Sent
	s.missed = missed

	isLate := s.late >= lateProbes && now.Sub(s.lateSince) >= lateTime
	return probe.Wait > 0 && (isLate || s.excess >= tooManyLost)
}

// wait returns how much of a delay was spent in queues.
func (s *strain) wait(delay time.Duration, now time.Time) time.Duration {
	if s.renewed.IsZero() {
		s.base = delay
	}
	if now.Sub(s.renewed) >= baseMemory {
		s.olderBase = s.base
		s.base = delay
		s.renewed = now
	}
	s.base = min(s.base, delay)
	return delay - min(s.base, s.olderBase)
}
