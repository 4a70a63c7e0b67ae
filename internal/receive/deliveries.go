package receive

import (
	"context"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
)

// finishSolvable sends on the transfers that have enough.
func (l *loop) finishSolvable() {
	for _, t := range slices.Clone(l.roster.collecting) {
		if t.State() == transfer.Collecting { // unless it has just ended with its pipe
			l.finishIfSolvable(t)
		}
	}
}

func (l *loop) finishIfSolvable(t *transfer.Transfer) {
	c := t.Collection()
	if err := c.Objection(); err != nil {
		l.refuse(t, err)
		return
	}
	if !l.settings.Site.Include.IsEmpty() && c.Tree() == nil {
		if err := l.lookAtNames(t); err != nil {
			l.refuse(t, err)
			return
		}
	}
	if !c.HasEnoughBlocks() {
		l.finishIfDelivered(t)
		return
	}
	if err := c.ReadTree(); err != nil {
		l.refuse(t, err)
	} else if c.IsSolvable() {
		l.finish(t, l.input.end != nil)
	}
}

// lookAtNames fails for a transfer whose index has just shown that none of its files is wanted.
func (l *loop) lookAtNames(t *transfer.Transfer) error {
	c := t.Collection()
	if err := c.ReadTree(); err != nil || !c.IsUnwanted() {
		return err
	}
	return transfer.ErrUnwanted
}

// finishIfDelivered has the deliverer check a transfer whose files seem to be there. If they
// are not, the transfer goes on collecting.
func (l *loop) finishIfDelivered(t *transfer.Transfer) {
	if _, keepsFiles := l.parts.Output.(sink.Keeper); !keepsFiles || !l.settings.Answers && t.Claim().Repeat.Kind != body.Catalogue {
		return
	}
	seemsThere, err := t.Collection().LookForEarlier()
	if err != nil {
		l.refuse(t, err)
	} else if seemsThere {
		l.finish(t, l.input.end != nil)
	}
}

// finishOver sends on the transfers of which no more is to be expected. One that
// waits for a place goes on waiting while some of its packets do.
func (l *loop) finishOver() {
	for _, t := range slices.Concat(l.roster.collecting, l.roster.claimed) {
		if !t.IsOver(l.now.Time) {
			continue
		}
		switch t.State() {
		case transfer.Collecting:
			l.finish(t, true)
		case transfer.Claimed:
			if !isEarnest(t) || l.orphans.Share(t.ID) == 0 {
				l.dropClaim(t)
			}
		case transfer.Delivering, transfer.Done:
		}
	}
}

// finishAll is finishOver for a link that has ended.
func (l *loop) finishAll(ctx context.Context) {
	for len(l.roster.collecting) > 0 {
		l.finish(l.roster.collecting[0], true)
		if len(l.roster.collecting) == 0 {
			l.givePlaces(ctx)
		}
	}
	if l.line.isBusy() || len(l.line.waiting) > 0 { // that may yet make room
		return
	}
	for len(l.roster.claimed) > 0 {
		l.dropClaim(l.roster.claimed[0])
	}
}

// finish has a collecting transfer wait for the deliverer, which frees its place.
// A piece waits in its pipe or feed until those before it have been written.
func (l *loop) finish(t *transfer.Transfer, isLast bool) {
	if !t.Collection().IsStaged() { // there is nothing to deliver
		l.end(t, shortfall(t.Collection().Incomplete(), transfer.KeepNothing))
		return
	}
	l.roster.move(t, func() {
		t.Finish(isLast)
		if len(l.roster.unparked) >= max(l.settings.Budget.Unparked, 1) {
			t.Collection().Park()
		}
	})
	if l.isTurnOf(t) {
		l.line.join(t)
	}
}

func (l *loop) isTurnOf(t *transfer.Transfer) bool {
	if f := l.feedHolding(t); f != nil {
		return f.turn == t
	}
	p := l.pipes.holding(t)
	return p == nil || p.next == t.Claim().Sequence
}

// startDelivery gives an idle deliverer its next job.
func (l *loop) startDelivery(ctx context.Context) {
	if l.line.isBusy() || l.hasEnough || ctx.Err() != nil {
		return
	}
	t := l.line.next()
	if t == nil {
		return
	}
	job := deliver.Job{Sink: l.sinkFor(t)}
	l.roster.move(t, func() { job.Collection, job.IsLast = t.HandOver() })
	if claimedBytes(t.Claim()) > l.settings.Budget.Queue { // it may have filled the queue, and will take all of Solving
		l.input.queue.Shrink()
	}
	l.line.start(ctx, t, job)
}

func (l *loop) sinkFor(t *transfer.Transfer) sink.Sink {
	switch kind := t.Claim().Bundle; {
	case l.imaging != nil && t.Claim().Repeat.Image != l.imaging.id: // another image has taken its place
		return sink.None{}
	case l.imaging != nil:
		return l.parts.Output
	case kind.IsForMirror():
		return l.parts.Mirrors
	case kind == body.FileBundle:
		return sink.Unpacking{To: l.sinkForFiles(t)}
	}
	return l.sinkForFiles(t)
}

func (l *loop) sinkForFiles(t *transfer.Transfer) sink.Sink {
	if !t.Claim().IsPiece() {
		return l.parts.Output
	}
	if p := l.pipes.holding(t); p != nil {
		return p.stream
	}
	if f := l.feedHolding(t); f != nil {
		return f.sink
	}
	return sink.None{} // its pipe has a gap, and it is only saved
}

// conclude takes a transfer back from the deliverer.
func (l *loop) conclude(r deliver.Result) {
	t := l.line.finish()
	l.roster.move(t, func() { t.TakeBack(r.Collection) })
	if p := l.pipes.holding(t); p != nil {
		p.total.Bytes += r.Receipt.Streamed
	}
	switch r.Finding {
	case deliver.Unfinished:
		l.roster.move(t, t.Reopen)
	case deliver.Complete:
		l.tally.catchUp(r.Update)
		l.end(t, completion(t.Claim(), r))
	case deliver.Behind:
		l.end(t, lagging(t.Claim(), r))
	case deliver.Incomplete:
		l.end(t, l.shortDelivery(t, r))
	case deliver.Unwanted:
		l.end(t, unwanted(t.Claim()))
	case deliver.Failed:
		l.end(t, l.failedDelivery(t, r))
	}
	l.replayOrphansOf(t)
}
