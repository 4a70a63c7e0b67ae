package receive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// errRefusedEarlier stands for a refusal that an earlier receiver has reported.
var errRefusedEarlier = errors.New("an earlier receiver could not store it")

// resumes are the staged transfers that are to be finished without a sender: those
// that an earlier receiver has left, and those that a passing fault has stopped.
type resumes struct {
	due []resumption
	// last has the latest resumption of each transfer that is under way again.
	last map[packetio.SetID]resumption
}

type resumption struct {
	set     packetio.SetID
	at      time.Time
	pause   time.Duration
	refusal error // that it was stopped by, if this receiver knows
}

func nextPause(last, longest time.Duration) time.Duration {
	return min(max(2*last, firstRetry), longest)
}

// noteEnd has a transfer tried again, if its ending has kept it for that.
func (r *resumes) noteEnd(set packetio.SetID, e ending, now time.Time) {
	last := r.last[set]
	delete(r.last, set)
	r.due = slices.DeleteFunc(r.due, func(other resumption) bool { return other.set == set })
	if e.keep == transfer.KeepForRetry && e.needsNoSender && len(r.due) < maxClaimed {
		pause := nextPause(last.pause, longestDeliveryRetry)
		r.due = append(r.due, resumption{set: set, at: now.Add(pause), pause: pause, refusal: e.refusal})
	}
}

// takeDue returns those whose time has come.
func (r *resumes) takeDue(now time.Time) (due []resumption) {
	r.due = slices.DeleteFunc(r.due, func(next resumption) bool {
		if next.at.After(now) {
			return false
		}
		due = append(due, next)
		return true
	})
	return due
}

// canResume reports whether receivers with these settings finish each other's work.
// An output that takes only so much is left to the senders.
func (l *loop) canResume() bool {
	_, isFinite := l.parts.Output.(sink.Finite)
	return l.settings.Lasting && !isFinite
}

// findStranded looks for what an earlier receiver has left unfinished.
func (l *loop) findStranded(ctx context.Context) {
	l.resumes.last = map[packetio.SetID]resumption{}
	if !l.canResume() {
		return
	}
	if l.parts.Mirrors != nil {
		l.parts.Mirrors.Resume(ctx)
	}
	if keeper, ok := l.parts.Output.(sink.Keeper); ok {
		for _, s := range keeper.Suspended(l.settings.wants, pipeLockPatience) {
			l.resumePipe(s)
		}
	}
	for _, set := range l.settings.Site.Stranded() {
		l.resumes.due = append(l.resumes.due, resumption{set: set})
	}
}

func (l *loop) resumePipe(s sink.Suspended) {
	p := newPipe(s.Run, s.Label, s.Stream, l.now)
	p.next = s.Next
	p.total.Bytes = s.Bytes
	p.total.Signer = s.Signer
	p.claimed = s.Bytes
	p.hasBegun = true
	p.isStranded = true
	p.isReported = s.Reported
	l.pipes.all = append(l.pipes.all, p)
	if s.Finished {
		l.endPipe(p, false, func(string) ending { return ending{verdict: confirmed("")} })
	}
}

// resume takes up the staged transfers whose time has come.
func (l *loop) resume(ctx context.Context) {
	if l.hasEnough {
		return
	}
	for _, r := range l.resumes.takeDue(l.now.Time) {
		if l.roster.owner(r.set) != nil { // a sender has brought it back
			l.resumes.last[r.set] = r
			continue
		}
		err := l.restore(ctx, r)
		switch {
		case errors.Is(err, safefs.ErrLocked) && l.now.Time.Sub(l.started) < lockPatience:
			r.at = l.now.Time.Add(lockRetry)
			l.resumes.due = append(l.resumes.due, r)
		case errors.Is(err, safefs.ErrLocked) && r.refusal == nil: // it is a living receiver's
		case err != nil:
			l.resumeLater(r, err)
		}
	}
}

// resumeLater tries again to take up a transfer, until the pauses are at their longest.
// Its directory may only be away for a while.
func (l *loop) resumeLater(r resumption, why error) {
	if r.pause == 0 && !errors.Is(why, fs.ErrNotExist) {
		l.parts.Emit(report.Warn(fmt.Errorf("cannot take up the staged transfer %v: %w", r.set, why)))
	}
	if r.pause < longestDeliveryRetry {
		r.pause = nextPause(r.pause, longestDeliveryRetry)
		r.at = l.now.Time.Add(r.pause)
		l.resumes.due = append(l.resumes.due, r)
	}
}

func (l *loop) restore(ctx context.Context, r resumption) error {
	site := l.settings.Site
	claim, err := site.Recorded(r.set)
	if err != nil {
		return err
	}
	isAllowed := l.checkMirror(claim) == nil
	if !l.isWanted(claim) || !l.isTrusted(claim) || !isAllowed {
		return nil
	}
	c, wasRefused, err := site.Restore(ctx, r.set, l.roster.writeBuffer(l.settings.Budget))
	if err != nil {
		return err
	}
	t := l.newTransfer(c.Claim())
	t.WasStaged = true
	t.Refusal = r.refusal
	if wasRefused && t.Refusal == nil {
		t.Refusal = errRefusedEarlier
	}
	t.Admit(c)
	if claim.IsPiece() && !l.restorePiece(t) {
		l.end(t, ending{})
		return nil
	}
	l.resumes.last[r.set] = r
	l.roster.add(t)
	l.linkIndex(t)
	if c.IsSolvable() {
		l.finish(t, false)
	}
	return nil
}

func (l *loop) isTrusted(c transfer.Claim) bool { return l.checkSigner(c) == nil }

// restorePiece reports whether a pipe has use for a staged piece.
func (l *loop) restorePiece(t *transfer.Transfer) (taken bool) {
	claim := t.Claim()
	if _, hasEnded := l.memory.pipes.Get(claim.Run); hasEnded {
		return false
	}
	p := l.pipes.find(claim.Run)
	if p == nil {
		p = l.addPipe(claim)
		p.isStranded = true
	}
	if !p.expects(claim) {
		return false
	}
	p.add(t)
	return true
}
