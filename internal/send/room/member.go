package room

import (
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
)

const (
	// A loss is measured over at least lossDatagrams once there have been so many. Under fewDatagrams, it is chance.
	lossDatagrams, fewDatagrams = 1000, 50
	// lossMemory is the time in which most of a loss is forgotten.
	lossMemory = 3 * time.Second
	// longestHeld bounds how long a receiver is believed to have held an answer.
	longestHeld = time.Minute
	// mostMissed keeps a stranger's count from overflowing.
	mostMissed = 1 << 48
	// mostGuessed is the most that a receiver is taken to have without its own word.
	mostGuessed = 0.99
	// A receiver's loss is taken to last, up to mostLoss. Where the rate is found, more than
	// mostFoundLoss is an overload that will pass.
	mostLoss, mostFoundLoss = 0.95, 0.25
)

// A member is a receiver that has answered. Its numbers may be absurd.
type member struct {
	listed time.Time // by a ledger, the last time
	told   report.PeerStatus
	loss   Ratio
	gauge  overload.Gauge

	heard    time.Time
	every    time.Duration // how often it was to answer then
	isSilent bool

	bytesBefore float64 // that it has of a pipe's earlier pieces

	// These are of the present transfer.
	counts    counts
	gotBlocks float64 // as far as its counts tell
	share     float64
	isAwaited bool
	needs     float64 // blocks that must yet leave for it
}

// counts are those of an answer, and when it would have come had it not been held.
type counts struct {
	receiver      uint64
	heard, missed int64
	at            time.Time
}

func (m *member) begin() {
	m.counts = counts{}
	m.gotBlocks = 0
	m.share = 0
	m.isAwaited = false
}

func (m *member) lossShare() float64 {
	if m.loss.whole < fewDatagrams {
		return 0
	}
	return m.loss.Value()
}

// update takes a standing, and returns what has become of the datagrams since the last.
func (m *member) update(s confirm.Standing, t Transfer, v View, now time.Time) overload.Period {
	m.listed = now
	m.judgeSilence(s, v)
	period := m.count(s, v)
	m.share = m.estimateShare(s, t, v)
	m.isAwaited = s.Confirmed || s.Refusal == "" && s.LeftBehind == "" && !m.isSilent
	m.needs = m.estimateNeeds(s, t, v)
	return period
}

// judgeSilence leaves it to the ledger to miss a receiver that has said nothing of this transfer.
func (m *member) judgeSilence(s confirm.Standing, v View) {
	if !s.Heard.Equal(m.heard) {
		m.heard = s.Heard
		m.every = v.Every
	}
	patience := max(silentReports*max(m.every, v.Every), leastSilence)
	m.isSilent = !s.Heard.IsZero() && v.Asked.Sub(s.Heard) >= patience
}

// count returns nothing unless an answer has later counts than the last, from the same process.
func (m *member) count(s confirm.Standing, v View) overload.Period {
	if s.Heard.IsZero() || s.Latest.Status != body.Receiving {
		return overload.Period{}
	}
	last := m.counts
	next := counts{receiver: s.Latest.Receiver, at: s.Heard.Add(-min(max(s.Latest.Held, 0), longestHeld))}
	next.heard = int64(min(s.Latest.Heard, uint64(v.Counted)))
	next.missed = int64(min(s.Latest.Missed, mostMissed))
	if last.at.IsZero() || next.receiver != last.receiver { // it may not have listened until now
		m.counts = next
		if hasEarlierSends := v.IsResumed || next.missed > next.heard; !hasEarlierSends { // whose losses it counts too
			m.loss.Add(float64(next.missed), float64(next.heard), 0)
		}
		return overload.Period{}
	}
	if next.heard <= last.heard {
		return overload.Period{}
	}

	m.counts = next
	p := overload.Period{Sent: next.heard - last.heard, Length: max(next.at.Sub(last.at), 0)}
	p.Arrived = p.Sent - min(max(next.missed-last.missed, 0), p.Sent)
	blockShare := float64(v.Blocks) / float64(v.Counted)
	p.Blocks = p.Arrived - int64(float64(p.Sent)*(1-blockShare)+1) // at the least
	m.gotBlocks += float64(p.Arrived) * blockShare
	m.loss.Add(float64(p.Sent-p.Arrived), float64(p.Sent), p.Length)
	return p
}

// estimateShare returns how much of the transfer a receiver needs no more.
func (m *member) estimateShare(s confirm.Standing, t Transfer, v View) float64 {
	a := s.Latest
	blocks := float64(max(t.Blocks, 1))
	switch {
	case s.Confirmed || a.Status == body.Busy:
		return 1
	case s.Heard.IsZero() || a.Status != body.Receiving:
		return m.share
	case a.Arrived > 0:
		return min(float64(a.Has)/float64(max(t.Stripes, 1)), 1)
	case v.IsResumed: // one that knows no probes lacks no more than it has asked for
		return min(max(1-float64(v.Owed)/blocks, 0), mostGuessed)
	}
	return min(m.gotBlocks/blocks, mostGuessed)
}

// estimateNeeds returns how many blocks must yet leave for a receiver, with those that it will lose.
func (m *member) estimateNeeds(s confirm.Standing, t Transfer, v View) float64 {
	lacks := (1 - m.share) * float64(t.Blocks)
	if v.isSlow(s) { // it is served later, at its own pace
		return lacks
	}
	loss := min(m.lossShare(), mostLoss)
	if !t.HasFixedRate {
		loss = min(loss, mostFoundLoss)
	}
	sentSince := min(v.Counted-m.counts.heard, v.Blocks)
	return max(lacks/(1-loss)-float64(sentSince), 0)
}
