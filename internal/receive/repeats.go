package receive

import (
	"context"
	"errors"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
)

// passOver reports whether a transfer that comes again is not needed. Its packets are then
// dropped as they come, and its sender is told that it is here.
func (l *loop) passOver(t *transfer.Transfer, c transfer.Claim) (isSpare bool) {
	set := c.Packet.Set()
	switch {
	case c.TooNew != nil || t != nil && t.State() == transfer.Delivering:
		return false
	case c.Repeat.Kind == body.Catalogue:
		// A set that is issued anew may be a return to an earlier version.
		issued, isKnown := l.memory.spare.Get(set)
		isSpare = isKnown && c.Repeat.Issued <= issued
	case c.Repeat.Kind == body.Image && l.imaging != nil:
		isSpare = !l.imaging.needs(c)
	}
	if !isSpare {
		l.memory.spare.Delete(set)
		return false
	}
	if t != nil {
		l.end(t, ending{})
	}
	issued, _ := l.memory.spare.Get(set)
	l.memory.spare.Put(set, issued)
	l.memory.runs.Put(c.RunID(), fate{verdict: confirmed("")})
	l.orphans.Claim(set)
	return true
}

// noteSpare has the repeats of a catalogue's batch passed over, if it has ended for good.
func (l *loop) noteSpare(t *transfer.Transfer, e ending) {
	_, isContent := errors.AsType[transfer.ContentError](e.refusal)
	isOver := e.verdict.Status == body.Confirmed || e.refusal != nil && !mayPass(e.refusal) && !isContent && !isAboutClaims(e.refusal)
	if t.Claim().Repeat.Kind != body.Catalogue || !isOver {
		return
	}
	l.memory.spare.Put(t.ID, t.Claim().Repeat.Issued)
	if index, isKnown := t.IndexSet(); isKnown {
		l.memory.spare.Put(index, 0)
	}
}

// isOffTheAir reports whether a catalogue goes on without a batch. Its blocks are of no more use then.
func (l *loop) isOffTheAir(t *transfer.Transfer) bool {
	c := t.Claim()
	return c.Repeat.Kind == body.Catalogue && !t.IsStranded() && t.IsOver(l.now.Time) && l.gaps.goesOn(c.Run, l.now.Time)
}

// endRepeats stops waiting for the transfers of a series that has said farewell.
func (l *loop) endRepeats(c transfer.Claim) {
	for _, t := range slices.Concat(l.roster.claimed, l.roster.collecting) {
		t.EndSeries(c.Run, l.now.Time)
	}
}

// giveMemory lets those collect that wait for memory, where there is no disk. Transfers that came
// short and wait for their next round make way, the latest first: so the others get whole in the end.
func (l *loop) giveMemory(ctx context.Context) {
	lacksMemory := func(t *transfer.Transfer) bool { return t.Collection().LacksMemory() && !t.AllHaveEnded() }
	for slices.ContainsFunc(l.roster.collecting, lacksMemory) {
		t := l.roster.collecting[slices.IndexFunc(l.roster.collecting, lacksMemory)]
		l.openStages(ctx, t)
		if t.State() != transfer.Collecting || !t.Collection().LacksMemory() {
			l.replay(ctx)
			continue
		}
		resting := l.latestResting()
		if resting == nil {
			return
		}
		l.end(resting, shortfall(resting.Claim().Incomplete(), transfer.KeepNothing))
	}
}

func (l *loop) latestResting() (latest *transfer.Transfer) {
	for _, t := range l.roster.collecting {
		isResting := t.Collection().IsInMemory() && (t.AllHaveEnded() || l.isIdle(t.Heard()))
		if isResting && (latest == nil || t.Heard().Serial > latest.Heard().Serial) {
			latest = t
		}
	}
	return latest
}
