package receive

import (
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/receive/queue"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/packetio"
)

// deliveringShare is how much of the orphans' room goes to further blocks of a
// transfer that is being delivered. Most likely they are not needed.
const deliveringShare = 0.5

// An orphan is a packet that no transfer can take yet, such as Data that came
// before its announcement.
type orphan struct {
	arrival   transfer.Arrival
	isCounted bool // by its transfer's meter
}

func isBlock(p packetio.Packet) bool {
	return p.Type() == body.TypeData || p.Type() == body.TypeRecovery
}

// parseClaim reads an announcement or a heartbeat. One that is too new is still
// read, so that it can be refused.
func parseClaim(p packetio.Packet) (c transfer.Claim, ok bool) {
	announcement, err := body.ParseAnnouncement(p)
	if err != nil && !errors.Is(err, body.ErrTooNew) {
		return transfer.Claim{}, false
	}
	return transfer.Claim{Announcement: announcement, Packet: p, TooNew: err}, true
}

// read takes a new batch from the queue.
func (l *loop) read(ctx context.Context) {
	l.input.batch = l.input.queue.Take()
	l.input.datagrams += int64(l.input.batch.Datagrams)
	l.takeBatch(ctx)
}

// takeBatch goes through the batch, up to a packet that a link which can wait must wait with.
func (l *loop) takeBatch(ctx context.Context) {
	batch := &l.input.batch
	for len(batch.Arrivals) > 0 {
		next := batch.Arrivals[0]
		if l.parts.Traits.Waits {
			l.makeWayFor(ctx, next.Packet)
			if l.mustWaitWith(next.Packet) {
				return
			}
		}
		batch.Arrivals = batch.Arrivals[1:]
		l.take(ctx, next)
	}
	l.input.queue.Release()
	if batch.End != nil {
		l.input.end = batch.End
	}
}

// isNewcomer reports whether a packet announces a run that has no transfer here, and has had none.
func (l *loop) isNewcomer(p packetio.Packet) bool {
	if p.Type() != body.TypeAnnouncement {
		return false
	}
	c, ok := parseClaim(p)
	if !ok {
		return false
	}
	if t := l.roster.owner(p.Set()); t != nil && t.HasRun(c.RunID()) {
		return false
	}
	_, hasEnded := l.memory.runs.Get(c.RunID())
	return !hasEnded
}

// makeWayFor starts to deliver what is whole before a newcomer, so that the loop
// knows how much it has to do.
func (l *loop) makeWayFor(ctx context.Context, p packetio.Packet) {
	if l.isNewcomer(p) {
		l.finishSolvable()
		l.advanceFeeds()
		l.noteEnough()
		l.startDelivery(ctx)
	}
}

// mustWaitWith reports whether a packet is better left in a link that can wait
// until the deliverer has finished a job.
func (l *loop) mustWaitWith(p packetio.Packet) bool {
	if l.hasEnough {
		return true
	}
	if !l.line.isBusy() {
		return false
	}
	t := l.roster.owner(p.Set())
	isDelivering := t != nil && t.State() == transfer.Delivering
	if isDelivering && l.orphans.Share(p.Set()) >= deliveringShare {
		return true
	}
	mayBeTheOne := l.settings.Once && !l.line.current.Claim().IsPiece()
	isFull := mayBeTheOne || l.roster.delivering >= fewDelivering
	return (isDelivering || isFull) && l.isNewcomer(p)
}

// take acts on a packet that has just come.
func (l *loop) take(ctx context.Context, from queue.Arrival) {
	p := from.Packet
	l.now.Serial++
	l.health.hear(l.now.Time)
	l.doctor.hear(l.now.Time)
	if l.settings.Name == "" || l.roster.owner(p.Set()) != nil {
		l.lastSender = l.now.Time
	}
	arrival := transfer.Arrival{Packet: p, At: l.now}
	switch kind := p.Type(); {
	case isBlock(p) || kind == body.TypeAnnouncement:
		arrival.Twin = l.input.twins.Note(p, l.now.Serial)
	case kind == body.TypeReceipt:
		l.answerer.Receipt(p)
		return
	case kind == body.TypeHeartbeat:
		l.heartbeat(p)
		return
	case !inputset.Describes(kind):
		return
	}
	l.hasHeardASend = l.hasHeardASend || isBlock(p)
	l.route(ctx, orphan{arrival: arrival})
	l.replay(ctx)
	if p.Type() == body.TypeAnnouncement {
		l.question(p, from.From)
	}
}

// route gives a packet to its transfer, or keeps it until that can take it.
func (l *loop) route(ctx context.Context, o orphan) {
	p := o.arrival.Packet
	t := l.roster.owner(p.Set())
	switch {
	case p.Type() == body.TypeAnnouncement:
		l.announced(t, o.arrival)
	case t == nil:
		if _, isSpare := l.memory.spare.Get(p.Set()); !isSpare {
			l.keep(o)
		}
	case isBlock(p):
		l.routeBlock(t, o)
	case t.State() == transfer.Collecting:
		l.describe(ctx, t, p)
	default:
		l.keep(o)
	}
}

func (l *loop) routeBlock(t *transfer.Transfer, o orphan) {
	p := o.arrival.Packet
	isNew := !o.isCounted
	if isNew {
		t.Count(o.arrival)
		o.isCounted = true
	}
	switch t.State() {
	case transfer.Claimed:
		l.keep(o)
		if isNew && t.BlocksHeard() == proofFor(t.Claim()) {
			l.offerPlace(t)
		}
	case transfer.Collecting:
		if !t.Collection().Takes(p.Set()) {
			l.keep(o)
		} else if err := t.Collection().Add(p); err != nil {
			l.refuse(t, err)
		}
	case transfer.Delivering, transfer.Done:
		if l.orphans.Share(p.Set()) < deliveringShare {
			l.keep(o)
		}
	}
}

func (l *loop) describe(ctx context.Context, t *transfer.Transfer, p packetio.Packet) {
	t.Describe(p)
	l.linkIndex(t)
	l.openStages(ctx, t)
}

func (l *loop) openStages(ctx context.Context, t *transfer.Transfer) {
	opened, err := t.Collection().OpenStages(ctx)
	if err == nil && len(opened) > 0 {
		err = t.Collection().CheckRoom()
	}
	if err != nil {
		l.refuse(t, err)
		return
	}
	l.replays = append(l.replays, opened...)
}

func (l *loop) linkIndex(t *transfer.Transfer) {
	isNew := l.roster.linkIndex(t)
	if isNew {
		set, _ := t.IndexSet()
		l.replays = append(l.replays, set)
	}
}

func (l *loop) keep(o orphan) {
	p := o.arrival.Packet.Clone()
	o.arrival.Packet = p
	l.orphans.Add(p.Set(), o, len(p.Bytes()))
}

func (l *loop) orphanDropped(set packetio.SetID, o orphan) {
	if t := l.roster.owner(set); t != nil && o.isCounted && t.State() != transfer.Delivering {
		t.CountDropped()
	}
}

// replay routes the orphans of the sets that have been asked for. Routing never
// calls it: what a packet makes possible is added to the list.
func (l *loop) replay(ctx context.Context) {
	for len(l.replays) > 0 {
		set := l.replays[0]
		l.replays = l.replays[1:]
		for _, o := range l.orphans.Claim(set) {
			l.route(ctx, o)
		}
	}
}

// replayOrphansOf asks for the orphans of all of a transfer's sets.
func (l *loop) replayOrphansOf(t *transfer.Transfer) {
	l.replays = append(l.replays, t.ID)
	if set, known := t.IndexSet(); known {
		l.replays = append(l.replays, set)
	}
}
