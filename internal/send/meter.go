package send

import (
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/report"
)

// A meter counts what a transmitter has done.
type meter struct {
	plan            report.Plan
	start, reported time.Time
	looked          time.Time // at the room
	// announced and blockSent are when the vital packets last left, and a block.
	announced, blockSent time.Time
	firstBlock           time.Time
	waited               time.Duration // for packets or answers

	datagrams, bytes int64
	uncounted        int64        // datagrams with neither a block nor an announcement
	before           link.Traffic // of the connection
	flow             flow
}

func (m *meter) countWait(since time.Time) { m.waited += time.Since(since) }

// countBlocks notes that a burst with so many has left, after so many bytes.
func (m *meter) countBlocks(blocks, bytesBefore int64) {
	m.noteBlock()
	m.flow.note(blocks, bytesBefore, m.blockSent)
}

func (m *meter) noteBlock() {
	m.blockSent = time.Now()
	if m.firstBlock.IsZero() {
		m.firstBlock = m.blockSent
	}
}

// counted is the number of datagrams that receivers compare their own count with.
func (m *meter) counted() int64 { return m.datagrams - m.uncounted }

// secondsEach estimates a datagram's time, from the plan or, if that is slower, from the pace so far.
func (m *meter) secondsEach(r *route) float64 {
	const enoughToJudge = 64
	planned := r.plan.Duration().Seconds() / float64(max(r.plan.Datagrams()-1, 1))
	switch {
	case r.destination.finder != nil && (time.Since(m.start)-m.waited < time.Second || r.destination.finder.State().IsBlind):
		return max(planned, float64(r.sizes.maxDatagram)*8/DefaultRate) // its rate says nothing yet
	case m.datagrams >= enoughToJudge:
		return max(planned, (time.Since(m.start)-m.waited).Seconds()/float64(m.datagrams))
	case planned == 0:
		return float64(r.sizes.maxDatagram) * 8 / DefaultRate
	}
	return planned
}

// left estimates the rest of the send, in whole milliseconds. It is zero only at the end.
func (t *transmitter) left() time.Duration {
	const shortest, mostMilliseconds = 1e-9, 1 << 40
	if t.route.rounds == Endless {
		return body.Endless
	}
	datagrams := t.schedule.Left() + int64(t.route.rounds-t.round)*t.route.plan.Datagrams()
	if t.repair != nil {
		datagrams += t.repair.unsent() + 1 // it ends with a farewell
	}
	seconds := float64(datagrams) * max(t.meter.secondsEach(t.route), shortest)
	return time.Duration(min(math.Ceil(seconds*1000), mostMilliseconds)) * time.Millisecond
}

func (t *transmitter) sent(duration time.Duration) report.Sent {
	m := &t.meter
	sent := report.Sent{To: m.plan.To, Set: t.vitals.Set.ID, Datagrams: m.datagrams, WireBytes: m.bytes, Duration: duration}
	if t.conn.session != nil {
		all := t.conn.traffic()
		sent.Datagrams = all.Packets - m.before.Packets
		sent.WireBytes = all.Bytes - m.before.Bytes
	}
	if t.repair != nil {
		sent.Receivers = t.repair.ledger.Receivers()
	}
	if m.plan.FindsRate {
		sent.Rate = m.flow.mean()
	}
	return sent
}
