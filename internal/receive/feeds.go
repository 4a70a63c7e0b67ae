package receive

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

func (l *loop) findFeed(run uint64) *feed {
	if i := slices.IndexFunc(l.feeds, func(f *feed) bool { return f.run == run }); i >= 0 {
		return l.feeds[i]
	}
	return nil
}

// feedHolding returns the feed that waits for a transfer, or nil.
func (l *loop) feedHolding(t *transfer.Transfer) *feed {
	claim := t.Claim()
	if f := l.findFeed(claim.Run); claim.IsFeed() && f != nil && f.pieces[claim.Sequence] == t {
		return f
	}
	return nil
}

// hearFeed takes a feed's announcement or heartbeat. It returns nil if that has ended here for good.
func (l *loop) hearFeed(c transfer.Claim) *feed {
	f := l.findFeed(c.Run)
	if f == nil {
		f = l.addFeed(c)
	}
	if f != nil {
		f.hear(c, l.now.Time)
		f.listenedFrom = min(f.listenedFrom, l.ageAtOurStart(c))
	}
	return f
}

// addFeed goes on where it was, if a feed has been given up and is heard again.
func (l *loop) addFeed(c transfer.Claim) *feed {
	f, wasHeard := l.memory.feeds.Get(c.Run)
	isOver := wasHeard && (f.failed != nil || f.senderHasEnded && !f.goesOnAfterItsEnd(c, l.now.Time))
	if l.hasEnough || isOver || !l.makeRoomForFeed() {
		return nil
	}
	if !wasHeard {
		f = l.newFeed(c)
	}
	f.begin()
	l.feeds = append(l.feeds, f)
	if !wasHeard {
		f.failed = l.offer(c)
	}
	return f
}

func (l *loop) newFeed(c transfer.Claim) *feed {
	f := &feed{
		run:    c.Run,
		label:  c.Label,
		sink:   &sink.Feed{Label: c.Label, OnMessage: l.parts.OnMessage, Emit: l.parts.Emit},
		pieces: map[uint64]*transfer.Transfer{},

		listenedFrom: l.ageAtOurStart(c),
		firstOffered: noMessage,
	}
	// What comes on a connection may have waited for it, and is older than it says.
	if f.listenedFrom <= time.Millisecond && !l.parts.Traits.ControlsCongestion {
		f.sink.JoinAt(0)
	}
	return f
}

// ageAtOurStart returns how old a run was when this receiver began to listen. A file has all of it.
func (l *loop) ageAtOurStart(c transfer.Claim) time.Duration {
	if l.parts.Traits.IsTimeless() {
		return 0
	}
	return c.Age - l.now.Time.Sub(l.settings.Since)
}

func (l *loop) makeRoomForFeed() (hasRoom bool) {
	if len(l.feeds) < maxFeeds {
		return true
	}
	quietest := slices.MinFunc(l.feeds, func(a, b *feed) int { return a.heard.Compare(b.heard) })
	if quietest.turn == nil {
		l.endFeed(quietest, "another feed needed its place")
	}
	return len(l.feeds) < maxFeeds
}

// expectsPiece passes over a piece that began before we listened: the receiver before us may have had it.
func (l *loop) expectsPiece(c transfer.Claim) bool {
	f := l.hearFeed(c)
	if f == nil || f.failed != nil {
		return false
	}
	if !f.expects(c) {
		return false
	}
	if f.pieces[c.Sequence] == nil && f.beganUnheard(c) {
		l.memory.runs.Put(c.RunID(), fate{verdict: feedback.Verdict{Status: body.Confirmed, Note: body.PassedOver}})
		return false
	}
	f.firstOffered = min(f.firstOffered, c.Feed.Messages)
	return true
}

// feedPieceEnded gives a piece's ending to its feed. The messages of one that has failed are a gap.
func (l *loop) feedPieceEnded(t *transfer.Transfer, e ending) {
	f := l.feedHolding(t)
	if f == nil {
		return
	}
	delete(f.pieces, t.Claim().Sequence)
	if f.turn == t {
		f.turn = nil
	}
	f.addEnded(t.Claim().Sequence, e.outcome)
	switch refused, isRefused := e.outcome.(report.Refused); {
	case e.failure == nil:
		f.delivered = l.now.Time
		l.memory.spare.Put(t.ID, 0)
	case isRefused && wraps[sink.OutputError](e.refusal):
		f.failed = e.refusal
		l.hasEnough = true
	case isRefused && l.now.Time.Sub(l.feedWarned) >= feedWarningInterval:
		l.feedWarned = l.now.Time
		l.parts.Emit(report.Warning{Message: "in a feed: " + refused.Message, Err: refused.Err})
	}
}

func wraps[E error](err error) bool {
	_, is := errors.AsType[E](err)
	return is
}

// advanceFeeds gives pieces their turns, and ends the feeds that are over.
func (l *loop) advanceFeeds() {
	for _, f := range slices.Clone(l.feeds) {
		isOver := f.senderHasEnded || l.input.end != nil
		if t := f.due(isOver || l.isSilent(f, grace+f.latest.Slack())); t != nil && f.failed == nil {
			f.join()
			f.turn = t
			l.line.join(t)
		}
		f.skipToHeartbeat()
		switch {
		case f.failed != nil && f.turn == nil:
			l.endFeed(f, "")
		case len(f.pieces) > 0:
		case f.senderHasEnded:
			l.endFeed(f, "")
		case isOver:
			l.endFeed(f, "its sender is no longer heard")
		}
	}
}

func (l *loop) isSilent(f *feed, d time.Duration) bool {
	return !l.parts.Traits.IsTimeless() && l.now.Time.Sub(f.heard) >= d
}

func (l *loop) endSilentFeeds() {
	for _, f := range slices.Clone(l.feeds) {
		if len(f.pieces) == 0 && l.isSilent(f, l.settings.pipePatience(f.latest.Silence(patientBeats))) {
			l.endFeed(f, "its sender is no longer heard")
		}
	}
}

// endFeed is to a feed what end is to a transfer. The deliverer must not have a piece of it.
// It takes why the feed is cut off, or nothing.
func (l *loop) endFeed(f *feed, cutOff string) {
	l.feeds = slices.DeleteFunc(l.feeds, func(other *feed) bool { return other == f })
	for _, sequence := range slices.Sorted(maps.Keys(f.pieces)) {
		l.end(f.pieces[sequence], ending{})
	}
	clear(f.pieces)
	f.turn = nil
	l.memory.feeds.Put(f.run, f)
	if f.sink.Lost > 0 { // which no later part of it makes good
		l.tally.addLoss(fmt.Errorf("%w: the feed %q has lost %s", report.ErrIncomplete, f.label, units.Count(f.sink.Lost, "message")))
	}
	l.report(f.total.Set, f.ending(cutOff), nil, !errors.Is(f.failed, report.ErrDeclined))
}

func (f *feed) ending(cutOff string) ending {
	total := f.total
	total.Name = f.label
	total.Bytes = f.sink.Bytes
	total.Messages = f.sink.Messages
	switch {
	case f.failed != nil:
		message := fmt.Sprintf("cannot receive the feed %q: %v", f.label, f.failed)
		return ending{outcome: report.Refused{Set: total.Set, Message: message, Err: f.failed}, failure: refusedError(f.failed)}
	case cutOff == "" && f.sink.Lost == 0:
		return ending{outcome: total}
	case cutOff == "":
		cutOff = "it has lost " + units.Count(f.sink.Lost, "message")
	}
	return shortfall(report.Incomplete{
		Set:      total.Set,
		Name:     total.Name,
		Blocks:   total.Blocks,
		Losses:   total.Losses,
		CutOff:   cutOff,
		Bytes:    total.Bytes,
		Feed:     true,
		Messages: total.Messages,
	}, transfer.KeepNothing)
}
