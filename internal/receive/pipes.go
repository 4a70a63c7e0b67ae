package receive

import (
	"errors"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

// pipeOf brings the pipe of an announcement or a heartbeat up to date. It returns nil
// if the run is no pipe, or has ended here.
func (l *loop) pipeOf(c transfer.Claim) *pipe {
	if _, hasEnded := l.memory.pipes.Get(c.Run); hasEnded || !c.IsPiece() || c.IsFeed() {
		return nil
	}
	p := l.pipes.find(c.Run)
	if p == nil {
		if l.hasEnough && !l.canResume() {
			return nil
		}
		p = l.addPipe(c)
	}
	p.heard = l.now
	p.silence = c.Silence(patientBeats)
	p.isStranded = false
	p.isReported = false
	p.closed = max(p.closed, c.Sequence-c.Open)
	return p
}

func (l *loop) addPipe(c transfer.Claim) *pipe {
	idle := l.pipes.where(func(p *pipe) bool { return !p.hasBegun })
	if len(idle) >= maxIdlePipes { // it has announced nothing, and begins again with its next heartbeat
		l.pipes.remove(idle[0])
	}
	p := newPipe(c.Run, c.Label, l.parts.Output.Stream(c.Run), l.now)
	l.pipes.all = append(l.pipes.all, p)
	return p
}

// addPiece reports whether the pipe has taken the piece. If not, the pipe is refused.
func (l *loop) addPiece(p *pipe, t *transfer.Transfer) (taken bool) {
	if !p.hasBegun {
		l.endAnIdlePipe()
		if len(l.pipes.where(func(other *pipe) bool { return other.hasBegun })) >= maxPipes {
			l.refusePipe(p, fmt.Errorf("%d pipes are under way, and that is the limit", maxPipes))
			return false
		}
	}
	p.add(t)
	return true
}

// endAnIdlePipe makes room among the pipes, if one has fallen silent or brings only announcements.
func (l *loop) endAnIdlePipe() {
	begun := l.pipes.where(func(p *pipe) bool { return p.hasBegun })
	if len(begun) < maxPipes {
		return
	}
	i := slices.IndexFunc(begun, func(p *pipe) bool {
		next := p.pieces[p.next]
		isBeingWritten := next != nil && next.State() == transfer.Delivering
		mayBeAnOutage := p.next > 0 && !p.isStranded && !l.parts.Traits.Waits
		isEmpty := p.hasBroughtNothing() && l.isIdle(p.began)
		return !isBeingWritten && (isEmpty || l.isIdle(p.heard) && !mayBeAnOutage)
	})
	if i >= 0 {
		l.cutOff(begun[i], "it brought nothing more, and another pipe needed its place")
	}
}

// pieceEnded gives a piece's ending to its pipe, if that still waits for it.
func (l *loop) pieceEnded(t *transfer.Transfer, e ending) {
	p := l.pipes.holding(t)
	if p == nil {
		return
	}
	claim := t.Claim()
	delete(p.pieces, claim.Sequence)
	written, isWritten := e.outcome.(report.Complete)
	if !isWritten {
		p.addBroken(claim.Sequence, e)
		return
	}
	p.addWritten(written)
	if claim.Piece == body.LastPiece {
		l.endPipe(p, false, func(string) ending { return ending{outcome: p.total, verdict: e.verdict} })
	} else if next := p.pieces[p.next]; next != nil && next.State() == transfer.Delivering {
		l.line.join(next)
	}
}

// endGappedPipes ends the pipes whose next pieces will never be written.
func (l *loop) endGappedPipes() {
	if l.hasEnough {
		return
	}
	for _, p := range slices.Clone(l.pipes.all) {
		why, isGap := p.gap()
		broken, _ := p.brokenNext()
		switch {
		case p.pieces[p.next] != nil: // which may be with the deliverer
		case broken.refusal != nil:
			l.refusePipe(p, broken.refusal)
		case isGap:
			l.cutOff(p, why)
		case l.input.end != nil:
			l.cutOff(p, "its sender is no longer heard")
		}
	}
}

func (l *loop) endSilentPipes() {
	for _, p := range slices.Clone(l.pipes.all) {
		hasClock := !l.parts.Traits.IsTimeless() || p.isStranded
		isSilent := hasClock && l.now.Time.Sub(p.heard.Time) >= l.settings.pipePatience(p.silence)
		if isSilent && p.pieces[p.next] == nil && !l.hasEnough {
			l.cutOff(p, "its sender is no longer heard")
		}
	}
}

func (l *loop) cutOff(p *pipe, why string) {
	l.endPipe(p, false, func(partial string) ending { return p.cutOffAt(partial, why) })
}

func (p *pipe) cutOffAt(partial, why string) ending {
	outcome := report.Incomplete{
		Set:     p.total.Set,
		Name:    p.total.Name,
		Blocks:  p.total.Blocks,
		Losses:  p.total.Losses,
		CutOff:  why,
		Bytes:   p.total.Bytes,
		Staging: partial,
	}
	broken, _ := p.brokenNext()
	if piece, ok := broken.outcome.(report.Incomplete); ok {
		outcome.BlocksMissing = piece.BlocksMissing
		outcome.Outage = piece.Outage
		outcome.OutageLosses = piece.OutageLosses
	}
	e := shortfall(outcome, transfer.KeepNothing)
	e.verdict = refused("the pipe has a gap: " + why)
	if p.isReported {
		e.outcome = nil
	}
	return e
}

func (l *loop) refusePipe(p *pipe, why error) {
	l.endPipe(p, false, func(partial string) ending {
		message := fmt.Sprintf("cannot receive %q beyond %s: %v", p.total.Name, units.Size(p.total.Bytes), why)
		if partial != "" {
			message += fmt.Sprintf("; that much stays in %q", partial)
		}
		return ending{
			outcome: report.Refused{Set: p.total.Set, Message: message, Err: why},
			failure: refusedError(why),
			refusal: why,
			verdict: refused(why.Error()),
		}
	})
}

// endPipe is to a pipe what end is to a transfer. The deliverer must not have its
// next piece. A pipe that is only suspended leaves its pieces for the next receiver.
// The ending is made once it is known where the start of the pipe stays.
func (l *loop) endPipe(p *pipe, suspended bool, endingWith func(partial string) ending) {
	l.pipes.remove(p)
	for _, t := range p.inOrder() {
		switch {
		case suspended:
			l.end(t, ending{keep: transfer.KeepForRestart})
		case t.State() == transfer.Delivering && l.parts.Saver.Dir != "":
			l.line.join(t)
		default:
			l.end(t, ending{})
		}
	}
	partial, err := p.stream.Close(suspended)
	if err != nil {
		l.parts.Emit(report.Warn(fmt.Errorf("cannot tidy the staging area of %q: %w", p.total.Name, err)))
	}
	e := endingWith(partial)
	l.memory.pipes.Put(p.run, e.verdict)
	l.report(p.total.Set, e, nil, !p.isStranded && !errors.Is(e.refusal, report.ErrDeclined))
}
