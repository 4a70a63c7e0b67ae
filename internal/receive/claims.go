package receive

import (
	"errors"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// isWanted reports whether an announcement or a heartbeat concerns this receiver.
func (l *loop) isWanted(c transfer.Claim) bool {
	include := l.settings.Site.Include
	isRuledOut := c.IsPiece() && !c.IsFeed() && !include.IsEmpty() && !include.Selects(c.Label, false)
	return l.settings.wants(c.Label) && !isRuledOut
}

// checkRun fails for a run of which nothing can be taken.
func (l *loop) checkRun(c transfer.Claim) error {
	switch isImage := c.Repeat.Kind == body.Image; {
	case c.TooNew != nil:
	case c.IsFeed() && l.parts.OnMessage == nil:
		return sink.ErrIsFeed
	case !c.IsFeed() && l.parts.Output == nil:
		return sink.ErrNotFeed
	case isImage && l.imaging == nil:
		return sink.ErrIsImage
	case !isImage && l.imaging != nil:
		return sink.ErrNotImage
	}
	return l.checkSigner(c)
}

// checkSigner fails for a run that does not even claim a trusted key.
func (l *loop) checkSigner(c transfer.Claim) error {
	if l.settings.Site.Signers == nil {
		return nil
	}
	return l.settings.Site.Signers.CheckKey([]byte(c.Signer))
}

// heartbeat takes the news of a series between its transfers.
func (l *loop) heartbeat(p packetio.Packet) {
	c, ok := parseClaim(p)
	if ok && l.hasEnough { // the sender of an image may have nothing more to ask
		l.imaging.hearHeartbeat(c, l.now.Time)
	}
	if !ok || !l.isWanted(c) || l.hasEnough || l.isFarewellToAnother(c) {
		return
	}
	if c.TooNew != nil {
		l.refuseRun(c, c.TooNew)
		return
	}
	if err := l.checkRun(c); err != nil {
		l.refuseRun(c, err)
		return
	}
	l.lastSender = l.now.Time
	l.follow(c)
	l.misses.hear(c)
	l.imaging.hearHeartbeat(c, l.now.Time)
	if c.Left == 0 {
		l.endRepeats(c)
	}
	if c.IsFeed() {
		l.hearFeed(c)
	}
	if pipe := l.pipeOf(c); pipe != nil && c.Left == 0 {
		pipe.senderHasEnded = true
	}
}

// follow notes how far a run has come.
func (l *loop) follow(c transfer.Claim) {
	l.hasHeardASend = true
	l.health.follow(c, l.now.Time)
	if !c.InSeries() {
		return
	}
	closed := c.Sequence - c.Open
	for _, t := range slices.Concat(l.roster.claimed, l.roster.collecting) {
		t.EndBefore(c.Run, closed, l.now.Time)
	}
	gap := l.gaps.follow(c, l.now)
	if missed := gap.count(); missed > 0 && !l.hasEnough {
		message := fmt.Sprintf("nothing came of %s of %q, before its number %d", units.Count(missed, "transfer"), c.Label, closed)
		l.tally.addLoss(fmt.Errorf("%w: %s", report.ErrIncomplete, message))
		l.misses.add(c, gap, report.Missed{Name: c.Label, Transfers: missed, Message: message}, l.now.Time)
	}
}

// announced takes an announcement for a set, whose transfer may be nil.
func (l *loop) announced(t *transfer.Transfer, a transfer.Arrival) {
	c, ok := parseClaim(a.Packet)
	if !ok || t != nil && t.ID != a.Packet.Set() {
		return
	}
	c.At = a.At.Time
	if c.RunID() == l.tail.run && l.tail.goesOn(l.now.Time) {
		l.tail.hear(c)
	}
	isOurs := l.screen(c)
	if !isOurs || l.hasHadItsFate(t, c) {
		if t == nil { // what came since the last one belonged to that run, too
			l.orphans.Claim(a.Packet.Set())
		}
		return
	}

	if l.passOver(t, c) {
		return
	}

	agrees := t != nil && c.TooNew == nil && !t.Contradicts(c)
	switch {
	case t == nil:
		l.claim(c, a)
	case t.State() == transfer.Delivering && !t.HasRun(c.RunID()):
		l.keep(orphan{arrival: a}) // a new run is delivered again, after this one
	case agrees:
		if !t.HasRun(c.RunID()) { // each run that is refused has its own outcome
			earlier, _ := l.memory.runs.Get(c.RunID())
			t.Refusal = earlier.refusal
		}
		t.Hear(c, a, l.input.queue.Drops())
		if t.State() == transfer.Claimed {
			l.offerPlace(t)
		}
	case c.TooNew == nil && !c.IsPiece() && hasOnlyItsClaim(t): // which may be the stranger's
		l.end(t, ending{})
		l.claim(c, a)
	}
}

func hasOnlyItsClaim(t *transfer.Transfer) bool {
	if t.Claim().IsPiece() {
		return false
	}
	return t.State() == transfer.Claimed || t.State() == transfer.Collecting && t.Collection().Data() == nil
}

// screen follows a run that concerns this receiver, and refuses one that it does not
// trust. It reports whether the run's transfer may be taken.
func (l *loop) screen(c transfer.Claim) (isOurs bool) {
	if !l.isWanted(c) || l.isFarewellToAnother(c) {
		return false
	}
	l.lastSender = l.now.Time
	if err := l.checkRun(c); err != nil {
		l.refuseRun(c, err)
		return false
	}
	l.follow(c)
	if l.imaging != nil && c.TooNew == nil {
		return l.hearImage(c)
	}
	if !c.IsPiece() {
		return true
	}
	if c.IsFeed() {
		return l.expectsPiece(c)
	}
	p := l.pipeOf(c)
	if _, hasEnded := l.memory.pipes.Get(c.Run); p == nil && !hasEnded { // we have had enough, and make way
		l.tail = tail{}
	}
	return p != nil && p.expects(c)
}

// isFarewellToAnother reports whether a run has ended just as we began to listen.
// Most likely the receiver before us has had it.
func (l *loop) isFarewellToAnother(c transfer.Claim) bool {
	isFarewell := c.Left == 0 && (c.Sent > 0 || c.Packet.Type() == body.TypeHeartbeat)
	return isFarewell && !l.hasHeardASend && !l.parts.Traits.Waits && l.now.Time.Sub(l.started) < finalGrace
}

// hasHadItsFate reports whether a run has ended here, and is not to be taken up again now.
func (l *loop) hasHadItsFate(t *transfer.Transfer, c transfer.Claim) bool {
	if t != nil && t.HasRun(c.RunID()) {
		return false
	}
	f, hasEnded := l.memory.runs.Get(c.RunID())
	return hasEnded && (c.Left == 0 || !f.allowsRetry(l.now.Time))
}

func (l *loop) newTransfer(c transfer.Claim) *transfer.Transfer {
	hearing := transfer.Hearing{
		Timers: l.settings.transferTimers(),
		Waits:  l.parts.Traits.Waits,
		IsLive: l.parts.Traits.IsLive,
		Since:  l.started,
		Drops:  l.input.queue.Drops(),
	}
	earlier, wasTaken := l.memory.runs.Get(c.RunID())
	if wasTaken {
		hearing.Since = l.now.Time
	}
	t := transfer.New(c, hearing, l.now)
	t.Refusal = earlier.refusal
	return t
}

// refuseRun refuses a run without touching any transfer of the same set. A series
// is reported once, as a whole.
func (l *loop) refuseRun(c transfer.Claim, why error) {
	if _, hasEnded := l.memory.runs.Get(c.RunID()); hasEnded {
		return
	}
	t := l.newTransfer(c)
	t.Hear(c, transfer.Arrival{Packet: c.Packet, At: l.now}, 0)
	e := refusal(c, transfer.ContentError{Err: why})
	if outcome, ok := e.outcome.(report.Refused); ok && c.Signer != "" && !errors.Is(why, body.ErrTooNew) && l.checkSigner(c) != nil {
		outcome.Key = keys.ID([]byte(c.Signer))
		e.outcome = outcome
	}
	if _, wasReported := l.memory.untrusted.Get(c.Run); wasReported && c.InSeries() {
		e.outcome = nil
	}
	if c.InSeries() {
		l.memory.untrusted.Put(c.Run, struct{}{})
	}
	l.end(t, e)
}

// claim starts a transfer's life.
func (l *loop) claim(c transfer.Claim, a transfer.Arrival) {
	// While we hear out a tail, a newcomer is staged for the next receiver. If that
	// cannot be, the next receiver had better start at once.
	if l.hasEnough && (!l.canResume() || l.tally.completed == 0) {
		l.tail = tail{}
		return
	}
	t := l.newTransfer(c)
	t.Hear(c, a, l.input.queue.Drops())
	var bytesBefore int64
	isNew := true
	if c.IsFeed() {
		isNew = false
		l.findFeed(c.Run).pieces[c.Sequence] = t
	} else if c.IsPiece() {
		p := l.pipes.find(c.Run)
		isNew = !p.hasBegun
		bytesBefore = p.claimed
		if !l.addPiece(p, t) {
			return
		}
	}
	t.WasStaged = proofFor(c) > 0 && l.settings.Site.Has(t.ID)
	t.HasNamesake = l.settings.Site.HasNamesake(c)
	l.roster.add(t)
	if err := l.checkClaim(c, bytesBefore); err != nil {
		l.refuse(t, transfer.ClaimError{Err: err})
		return
	}
	if isNew && c.Bundle != body.MirrorQuery {
		if err := l.offer(c); err != nil {
			l.refuse(t, err)
			return
		}
	}
	l.offerPlace(t)
	if t.State() == transfer.Claimed {
		l.replayOrphansOf(t) // so that they are counted
		l.boundClaims(t)
	}
}

// offer fails for what the caller declines.
func (l *loop) offer(c transfer.Claim) error {
	if l.parts.Accept == nil {
		return nil
	}
	if err := l.parts.Accept(c); err != nil {
		return sink.UnfitError{Err: fmt.Errorf("%w: %w", report.ErrDeclined, err)}
	}
	return nil
}

func (l *loop) checkClaim(c transfer.Claim, bytesBefore int64) error {
	if c.TooNew != nil {
		return c.TooNew
	}
	if err := checkLimits(c, bytesBefore, l.settings.Site.Limits); err != nil {
		return err
	}
	switch {
	case c.Bundle.IsForMirror():
		return l.checkMirror(c)
	case c.IsFeed() && (c.Files != 1 || c.Bytes > message.LargestPiece):
		return message.ErrMalformed
	case c.IsFeed():
		return nil
	case l.parts.Output == nil:
		return sink.ErrNotFeed
	}
	return l.parts.Output.Check(c.Announcement)
}

func (l *loop) checkMirror(c transfer.Claim) error {
	if c.Bundle.IsForMirror() && (l.parts.Mirrors == nil || c.IsPiece()) {
		return sink.ErrNoMirrors
	}
	return nil
}
