package send

import (
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/room"
	"github.com/par3cast/par3cast/internal/send/timing"
)

const (
	// lookSpacing is the time that each receiver adds between two looks at the room, which a crowd makes costly.
	lookSpacing = 200 * time.Microsecond
	// settling is how long a rate that is being found takes to say anything about the time left.
	settling = time.Second
)

func (t *transmitter) reportProgress() {
	m := &t.meter
	m.reported = time.Now()
	if t.repair != nil && time.Since(m.looked) >= time.Duration(t.repair.ledger.Answered())*lookSpacing {
		t.lookAtRoom(false)
	}

	p := report.Progress{To: m.plan.To, Set: t.vitals.Set.ID, Name: m.plan.Name, Done: m.bytes, Left: -1}
	switch {
	case t.route.rounds == Endless:
	case t.repair != nil:
		p.Total, p.Left = t.forecast()
	default:
		p.Total = max(m.plan.WireBytes, m.bytes)
		p.Left = t.left()
	}
	t.emit(p)
}

// forecast estimates the bytes of a send whose receivers answer, and the time left, which is
// negative if it is unknown. There is more to come until they have confirmed.
func (t *transmitter) forecast() (total int64, left time.Duration) {
	m := &t.meter
	owed := t.owed()
	if owed == 0 {
		m.flow.pause()
	}
	datagrams := max(owed, t.route.destination.room.Lacking())
	size := float64(m.plan.WireBytes) / float64(max(m.plan.Datagrams, 1))
	rest := float64(datagrams) * size
	total = m.bytes + max(int64(rest), 1)

	finder := t.route.destination.finder
	isFinding := m.plan.FindsRate && m.flow.length < settling || finder != nil && finder.State().IsBlind
	if datagrams == 0 || isFinding || m.flow.lately() == 0 {
		return total, -1
	}
	const mostSeconds = 1 << 30
	return total, time.Duration(min(rest*8/m.flow.lately(), mostSeconds) * float64(time.Second))
}

// owed returns the datagrams that are planned or promised, and have not left. The rounds of an endless send do not count.
func (t *transmitter) owed() int64 {
	laterRounds := int64(max(t.route.rounds-t.round, 0))
	return t.schedule.Left() + laterRounds*t.route.plan.Datagrams() + t.repair.unsent()
}

// enterRoom tells the destination's room, and any finder, of a transfer whose receivers answer.
func (t *transmitter) enterRoom() {
	d := t.route.destination
	set := t.vitals.Set
	a := t.vitals.Announcement
	transfer := room.Transfer{
		Set:          set.ID,
		Sequence:     a.Sequence,
		Piece:        a.Piece,
		Bytes:        int64(a.Bytes),
		Blocks:       set.Blocks,
		Stripes:      int64(set.Inputs()),
		Datagram:     set.BlockSize + body.DataOverhead + t.route.sizes.overhead,
		IsBatch:      t.route.isInSeries() && a.Piece == body.NoPiece,
		HasFixedRate: !t.meter.plan.FindsRate,
		PlannedLoss:  t.route.plan.Loss,
	}
	d.room.Begin(transfer, time.Now())
	if d.finder != nil {
		d.finder.Begin(transfer.Datagram, time.Now())
	}
}

// lookAtRoom reports how the receivers are getting on.
func (t *transmitter) lookAtRoom(hasEnded bool) {
	d := t.route.destination
	m := &t.meter
	m.looked = time.Now()
	view := room.View{
		Standings: t.repair.ledger.Standings(),
		Counted:   m.counted(),
		Blocks:    m.flow.blocks,
		Owed:      t.owed(),
		IsResumed: parallel.IsClosed(t.repair.decided) && !t.repair.followsPlan,
		Rate:      m.flow.lately(),
		Asked:     t.repair.probed,
		Every:     timing.ReportInterval(t.repair.ledger.Audience(), t.rate()),
		HasEnded:  hasEnded,
	}
	if t.repair.hasBegun && view.Owed == 0 { // whoever lacks anything answers each question
		view.Asked = m.announced
	}
	if d.finder != nil {
		addFindings(&view, d.finder)
	}
	for _, e := range d.room.Look(view, m.looked) {
		t.emit(e)
	}
}

func addFindings(view *room.View, finder *rate.Finder) {
	state := finder.State()
	view.IsPassedOver = finder.IsPassedOver
	if view.Rate > 0 { // until then there is no pace
		view.Leader = state.Leader
	}
	if state.IsBlind { // the rate has fallen because nobody answers, and is no excuse for that
		view.Every = 0
	}
}
