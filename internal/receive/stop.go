package receive

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/par3cast/par3cast/internal/receive/transfer"
)

// stop ends whatever is left, after the deliverer's context has ended. It delivers
// nothing, so that it is quick: what is staged gets its outcome from the next
// receiver. The error says that something could not be left staged.
func (l *loop) stop() error {
	_ = l.input.queue.Close() // nothing more is wanted of the link
	l.unrecorded = nil
	if l.line.isBusy() {
		l.conclude(<-l.line.results)
	}
	l.stageTheRest()
	l.misses.reportAll()

	for _, p := range slices.Clone(l.pipes.all) {
		l.stopPipe(p)
	}
	for _, f := range slices.Clone(l.feeds) {
		l.endFeed(f, "the receiver was stopped")
	}
	spared := map[string]bool{}
	for _, t := range l.unfinished() {
		if t.State() == transfer.Delivering {
			spared[t.ID.String()] = true
		}
		l.stopTransfer(t)
	}
	l.stopImage()
	l.sweeper.finish(spared)
	return l.unrecorded
}

// stageTheRest stages what has been read and not yet taken. A link that waits still has it.
func (l *loop) stageTheRest() {
	if l.parts.Traits.Waits || !l.settings.Lasting {
		return
	}
	ctx := context.Background()
	l.replay(ctx)
	for more := l.input.end == nil; more; more = l.input.batch.More {
		l.read(ctx)
		l.finishSolvable()
		l.givePlaces(ctx)
	}
}

func (l *loop) unfinished() []*transfer.Transfer {
	return slices.SortedFunc(maps.Values(l.roster.bySet), func(a, b *transfer.Transfer) int {
		return cmp.Compare(a.Heard().Serial, b.Heard().Serial)
	})
}

func (l *loop) stopPipe(p *pipe) {
	l.endPipe(p, l.canResume(), func(partial string) ending {
		if l.hasEnough && p.next == 0 && !p.hasBroughtNothing() && !l.canResume() {
			l.warn(fmt.Sprintf("%q was not taken: another transfer came first", p.total.Name))
		}
		if !p.hasBegun || l.hasEnough && p.next == 0 {
			return ending{}
		}
		return p.cutOffAt(partial, "the receiver was stopped")
	})
}

func (l *loop) stopTransfer(t *transfer.Transfer) {
	c := t.Collection()
	claim := t.Claim()
	isWorthKeeping := c != nil && l.settings.Lasting && !c.IsMostlyClaim() && !c.IsInMemory()
	switch {
	case claim.IsPiece() || l.imaging != nil:
		l.end(t, ending{})
	case isWorthKeeping:
		l.warn(fmt.Sprintf("%q is unfinished; its blocks stay in %q, for the next start", claim.Label, c.Location()))
		l.end(t, ending{keep: transfer.KeepForRestart})
	case l.hasEnough: // only one transfer was asked for
		if t.BlocksHeard() > 0 || t.State() == transfer.Delivering {
			l.warn(fmt.Sprintf("%q was not taken: another transfer came first", claim.Label))
		}
		l.end(t, ending{})
	case c == nil:
		l.dropClaim(t)
	case c.IsParked():
		l.end(t, shortfall(claim.Incomplete(), transfer.KeepNothing))
	default:
		l.end(t, shortfall(c.Incomplete(), transfer.KeepNothing))
	}
}
