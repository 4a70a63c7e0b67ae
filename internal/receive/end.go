package receive

import (
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// end is the one way in which a transfer becomes done. It decides what stays staged,
// what the senders are told, and gives the outcome to the events and to the
// receiver's result. A piece's outcome goes to its pipe, which has one for them all.
func (l *loop) end(t *transfer.Transfer, e ending) {
	claim := t.Claim()
	isPiece := claim.IsPiece() && l.roster.bySet[t.ID] == t
	isImagePart := l.imaging != nil && claim.Repeat.Kind == body.Image && l.roster.bySet[t.ID] == t
	if isPiece && e.keep != transfer.KeepForRestart || !l.settings.Lasting {
		e.keep = transfer.KeepNothing // nothing could use those blocks again
	}
	e.outcome = withLosses(e.outcome, t)
	l.doctor.checkSize(t)
	_, isComplete := e.outcome.(report.Complete)
	wasStaged := isComplete || t.Collection() != nil && t.Collection().IsStaged()

	l.roster.remove(t)
	if err := t.End(e.keep); err != nil {
		l.unrecorded = fmt.Errorf("cannot record the progress of %q: %w", claim.Label, err)
		l.parts.Emit(report.Warn(l.unrecorded))
	}
	l.remember(t, e)
	l.noteSpare(t, e)
	if wasStaged {
		l.resumes.noteEnd(t.ID, e, l.now.Time)
	}
	if isAboutClaims(e.refusal) {
		l.orphans.Claim(t.ID)
	}

	if isComplete && l.settings.Once && !isImagePart && !claim.IsFeed() && !l.parts.Traits.Waits {
		l.hearOut(t)
	}
	switch {
	case isPiece && claim.IsFeed():
		l.feedPieceEnded(t, e)
	case isPiece:
		l.pieceEnded(t, e)
	case isImagePart:
		l.imagePartEnded(t, e)
	case e.behind != nil:
		isTold := l.settings.Answers && claim.Question.Patience > 0 // and so sends one that fits
		l.parts.Emit(*e.behind)
		l.report(t.ID, e, nil, !t.IsStranded() && !isTold)
		l.tally.noteBehind(t.ID, e.update)
	default:
		isForOthers := errors.Is(e.refusal, sink.ErrNotImage) || errors.Is(e.refusal, report.ErrDeclined) // the wait goes on
		l.report(t.ID, e, t.Refusal, !t.IsStranded() && !isForOthers)
	}
}

// hearOut keeps a receiver that wants one transfer until the rest of its send has gone by.
func (l *loop) hearOut(t *transfer.Transfer) {
	switch {
	case !l.canResume() && !l.roster.isEmpty(): // the others need the next receiver now
	case t.IsStranded():
		l.tail.recall(t.Claim(), l.now.Time)
	default:
		l.tail.hear(t.Claim())
	}
}

func withLosses(outcome report.Event, t *transfer.Transfer) report.Event {
	switch outcome := outcome.(type) {
	case report.Complete:
		outcome.Losses = t.Losses()
		return outcome
	case report.Incomplete:
		outcome.Losses = t.Losses()
		outcome.Outage, outcome.OutageLosses = t.Outage()
		return outcome
	}
	return outcome
}

// remember notes the fate of each of a transfer's runs.
func (l *loop) remember(t *transfer.Transfer, e ending) {
	if e.outcome == nil && e.failure == nil && e.verdict.Status < body.Confirmed {
		return
	}
	l.memory.sets.Put(t.ID, struct{}{})
	if set, known := t.IndexSet(); known {
		l.memory.sets.Put(set, struct{}{})
	}
	runs := t.Runs()
	isOurRetry := e.needsNoSender && !errors.Is(t.Refusal, errRefusedEarlier)
	if t.IsStranded() && (e.failure == nil || isOurRetry) { // its send may still go on
		runs = append(runs, t.Claim().RunID())
	}
	for _, id := range runs {
		f := fate{verdict: e.verdict, refusal: e.refusal, retryAt: l.now.Time}
		switch {
		case e.failure == nil || t.Claim().IsPiece():
		case isAboutClaims(e.refusal):
			f.mayRetry = true
		case e.longestRetry > 0:
			earlier, _ := l.memory.runs.Get(id)
			f.mayRetry = true
			f.pause = nextPause(earlier.pause, e.longestRetry)
			f.retryAt = l.now.Time.Add(f.pause)
			if e.needsNoSender { // the sender's turn comes only if the staging has gone
				f.retryAt = f.retryAt.Add(grace)
			}
		case e.verdict.Status != body.Refused: // it may only have seemed to be over
			f.mayRetry = !t.HasEnded(id)
			f.refusal = t.Refusal
		}
		l.memory.runs.Put(id, f)
	}
}

// report gives an outcome to the result and to the events. A transfer that was
// refused earlier, and has failed again, has had its outcome.
func (l *loop) report(set packetio.SetID, e ending, earlier error, wasHeard bool) {
	if e.outcome == nil {
		return
	}
	if e.failure == nil {
		l.tally.addComplete(set)
		if !e.isOldNews {
			l.parts.Emit(e.outcome)
		}
		return
	}
	if wasHeard && l.tally.firstFailure.IsZero() {
		l.tally.firstFailure = l.now.Time
	}
	wasAStrangers := isAboutClaims(earlier) && !isAboutClaims(e.refusal)
	if earlier == nil || wasAStrangers {
		l.tally.addFailure(set, e.failure)
		l.parts.Emit(e.outcome)
		return
	}
	if outcome, ok := e.outcome.(report.Refused); !ok {
		l.parts.Emit(report.Warn(fmt.Errorf("after its refusal, %w", e.failure)))
	} else if !isSameKind(earlier, e.refusal) {
		l.parts.Emit(report.Warning{Message: "still: " + outcome.Message, Err: outcome.Err})
	}
}

// isSameKind reports whether a second refusal is no news, though its figures may differ.
func isSameKind(earlier, later error) bool {
	return !errors.Is(earlier, errRefusedEarlier) && mayPass(earlier) == mayPass(later)
}
