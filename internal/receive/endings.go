package receive

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
)

// An ending is all that is decided when a transfer ends. In the zero ending, a
// transfer goes without a trace, because another takes its place or speaks for it.
type ending struct {
	// outcome is a Complete, Incomplete, Refused or Missed.
	outcome report.Event
	// isOldNews keeps the outcome of a catalogue's batch from the events, as others have brought all its files.
	isOldNews bool
	// failure is for the receiver's result. It wraps report.ErrRefused or report.ErrIncomplete.
	failure error
	// refusal is the cause, if the transfer or a part of it was refused.
	refusal error
	keep    transfer.Keeping
	verdict feedback.Verdict // for its senders
	// longestRetry, if not zero, says that the refusal may pass.
	longestRetry time.Duration
	// needsNoSender says that all of it is staged, so that it can be tried again at any time.
	needsNoSender bool
	// behind comes before the outcome, for the update of a mirror that does not fit.
	behind *report.Behind
	update bundle.Header
}

func completion(c transfer.Claim, r deliver.Result) ending {
	if c.Bundle == body.MirrorQuery { // which only asks, and so has no outcome
		return ending{verdict: feedback.Verdict{Status: body.Confirmed, Note: r.Receipt.Version}}
	}
	e := ending{outcome: r.Complete, verdict: confirmed(r.Receipt.Omitted)}
	e.isOldNews = c.Repeat.Kind == body.Catalogue && r.Receipt.LeftOut > 0 && r.Complete.Files == 0
	isBatch := c.InSeries() && !c.IsPiece() && c.Repeat.Kind == body.NoRepeat
	if isBatch && r.Receipt.Omitted != "" { // a watcher would dispose of what it takes for stored
		e.verdict = refused(r.Receipt.Omitted)
	}
	return e
}

// unwanted is for a transfer of which no file is to be delivered. It is passed over, as one with another label is.
func unwanted(c transfer.Claim) ending {
	e := completion(c, deliver.Result{Receipt: sink.Receipt{Omitted: transfer.ErrUnwanted.Error()}})
	e.outcome = nil
	return e
}

func shortfall(outcome report.Incomplete, keep transfer.Keeping) ending {
	return ending{outcome: outcome, failure: incompleteError(outcome.Name), keep: keep}
}

func lagging(c transfer.Claim, r deliver.Result) ending {
	version := r.Behind.Since.String()
	message := fmt.Sprintf("the update of %q does not fit, and has changed nothing: %v", r.Incomplete.Name, r.Behind)
	if r.Behind.IsTorn {
		message = fmt.Sprintf("the update of %q could not be finished: %v", r.Incomplete.Name, r.Behind)
	}
	e := shortfall(r.Incomplete, transfer.KeepNothing)
	e.behind = &report.Behind{Set: c.Packet.Set(), Name: r.Incomplete.Name, Version: version, Message: message}
	e.update = r.Update
	e.verdict = feedback.Verdict{Status: body.Refused, Note: version, Reason: "it needs an update since version " + version}
	return e
}

func refusal(c transfer.Claim, why error) ending {
	e := ending{
		outcome: report.Refused{Set: c.Packet.Set(), Message: fmt.Sprintf("cannot receive %q: %v", c.Label, why), Err: why},
		failure: refusedError(why),
		refusal: why,
		verdict: refused(why.Error()),
	}
	if mayPass(why) {
		e.longestRetry = longestCollectRetry
	}
	return e
}

func isAboutClaims(err error) bool {
	_, is := errors.AsType[transfer.ClaimError](err)
	return is
}

// mayPass reports whether a refusal is this machine's fault, and not the transfer's.
func mayPass(why error) bool {
	_, isUnfit := errors.AsType[sink.UnfitError](why)
	if names, ok := errors.AsType[*sink.NameError](why); ok && !isUnfit {
		return errors.Is(names, fs.ErrPermission) || safefs.IsReadOnly(names) || safefs.IsInUse(names)
	}
	_, isContent := errors.AsType[transfer.ContentError](why)
	return !isContent && !isUnfit && !isAboutClaims(why)
}

// refuse ends a transfer that is not with the deliverer.
func (l *loop) refuse(t *transfer.Transfer, why error) {
	if errors.Is(why, transfer.ErrUnwanted) {
		l.end(t, unwanted(t.Claim()))
		return
	}
	l.end(t, l.refusalOf(t, why))
}

func (l *loop) refusalOf(t *transfer.Transfer, why error) ending {
	if _, isOfTheSave := errors.AsType[deliver.SaveError](why); !isOfTheSave && l.imaging == nil { // which may be on another disk
		why = t.ExplainFullDisk(l.settings.Site, why)
	}
	if _, lacksRoom := errors.AsType[*limits.RoomError](why); !l.settings.Lasting && l.imaging == nil && (lacksRoom || safefs.IsFull(why)) {
		why = scratch.Explain(why)
	}
	e := refusal(t.Claim(), why)
	c := t.Collection()
	switch {
	case c == nil:
	case safefs.IsFull(why) && c.Data() == nil && c.WasStaged(): // it was not even opened, and may be whole
		e.keep = transfer.KeepBlocks
	case safefs.IsFull(why) && !c.IsParked(): // so that the disk can take the next
		e.keep = transfer.KeepNothing
	case mayPass(why) && !c.IsMostlyClaim():
		e.keep = transfer.KeepForRetry
	case c.WasStaged(): // what an earlier send brought is not this one's to take away
		e.keep = transfer.KeepBlocks
	}
	return e
}

// failedDelivery keeps the blocks of a transfer that arrived whole, whatever the failure.
func (l *loop) failedDelivery(t *transfer.Transfer, r deliver.Result) ending {
	e := l.refusalOf(t, r.Err)
	if e.longestRetry > 0 {
		e.longestRetry = longestDeliveryRetry
	}
	isAllThere := r.Collection.IsParked() || r.Collection.IsSolvable()
	if isAllThere && l.settings.Lasting && safefs.IsFull(r.Err) { // it needs only room to be rebuilt in
		e.keep = transfer.KeepForRetry
	}
	if !r.IsWhole && isAllThere && e.keep == transfer.KeepForRetry {
		e.needsNoSender = true
	}
	if !l.settings.Lasting {
		return e
	}
	if r.IsWhole {
		e.keep = transfer.KeepBlocks
	}
	if r.IsWhole && mayPass(r.Err) {
		e.keep = transfer.KeepForRetry
		e.needsNoSender = true
	}
	if r.IsWhole || e.needsNoSender && !t.Claim().IsPiece() {
		e.outcome = keptOutcome(t, e, r.Collection.Location())
	}
	return e
}

// keptOutcome tells of a transfer that has all arrived, and stays staged.
func keptOutcome(t *transfer.Transfer, e ending, location string) report.Refused {
	message := fmt.Sprintf("%q arrived whole, but not all of it could be stored: %v; its blocks stay in %q",
		t.Claim().Label, e.refusal, location)
	if e.needsNoSender && !t.Claim().IsPiece() {
		message += ", and it will be tried again"
	}
	return report.Refused{Set: t.ID, Message: message, Err: e.refusal}
}

func (l *loop) shortDelivery(t *transfer.Transfer, r deliver.Result) ending {
	if r.Receipt.IsReplaced && r.Err == nil { // the later batch has had the outcome
		return ending{}
	}
	outcome := r.Incomplete
	keep := transfer.KeepNothing
	if l.settings.Lasting && !r.Collection.IsMostlyClaim() && !r.Collection.IsInMemory() && !l.isOffTheAir(t) {
		keep = transfer.KeepBlocks
		outcome.Staging = r.Collection.Location()
		outcome.Ticket = r.Collection.Ticket()
	}
	e := shortfall(outcome, keep)
	if r.Err == nil {
		return e
	}
	if _, wasWarned := errors.AsType[*sink.NameError](r.Err); !wasWarned {
		l.parts.Emit(report.Warn(fmt.Errorf("not all that came of %q could be stored: %w", t.Claim().Label, r.Err)))
	}
	e.failure = refusedError(r.Err)
	if keep == transfer.KeepBlocks && mayPass(r.Err) {
		e.keep = transfer.KeepForRetry
	}
	return e
}
