package receive

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/queue"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// A loop is one call of Run. Only its own goroutine touches it. Its methods are in
// files by their steps: route, place, deliveries, end, pipes, feeds, resume and stop.
type loop struct {
	settings Settings
	parts    Parts
	started  time.Time
	now      transfer.Moment

	input    input
	orphans  *bounded.Backlog[packetio.SetID, orphan]
	replays  []packetio.SetID // the sets whose orphans are to be routed again
	roster   roster
	pipes    pipes
	feeds    []*feed // that have not ended
	line     line
	resumes  resumes
	memory   memory
	tally    tally
	health   health
	doctor   doctor
	gaps     gaps
	misses   misses
	answerer *feedback.Answerer
	sweeper  sweeper
	tail     tail
	imaging  *imaging // nil unless the output is an image's target

	lastSender    time.Time // when one was heard that concerns us
	feedWarned    time.Time // of a piece that was refused
	hasHeardASend bool      // more of one than its last word
	unrecorded    error     // why something could not be left staged
	hasEnough     bool      // the one transfer that was wanted has ended
	warned        bool      // of a question that may not be answered
}

// input is how far the loop has come with its link.
type input struct {
	queue     *queue.Queue
	twins     *transfer.Twins
	batch     queue.Batch // what is left of it
	datagrams int64
	end       error // why no more packets are taken
}

var errTimedOut = errors.New("timed out")

func newLoop(s Settings, p Parts) *loop {
	now := time.Now()
	l := &loop{
		settings:   s,
		parts:      p,
		started:    now,
		now:        transfer.Moment{Time: now},
		lastSender: now,
		input:      input{queue: queue.Start(p.Link, p.Traits, s.Budget.Queue), twins: new(transfer.Twins)},
		roster:     newRoster(),
		memory:     newMemory(),
		health:     newHealth(p.Emit, now),
		doctor:     doctor{rejoiner: p.Rejoiner, inspector: p.Inspector, emit: p.Emit},
		gaps:       newGaps(now),
		misses:     misses{emit: p.Emit, signers: s.Site.Signers},
		sweeper:    newSweeper(s.Site.Dir, s.KeepPartial, p.Emit, now),
	}
	if output, isImage := p.Output.(sink.Image); isImage {
		l.imaging = newImaging(output.Copy)
	}
	l.orphans = bounded.NewBacklog(s.Budget.Orphans, l.orphanDropped)
	l.line = newLine(deliver.Deliverer{
		Budget:   codec.Budget{Memory: s.Budget.Solving},
		Sums:     s.Site.Sums,
		Memory:   s.Budget.Whole,
		Unpacked: p.Unpacked,
		Limits:   s.Site.Limits,
		Signers:  s.Site.Signers,
		Name:     s.Name,
		Saver:    p.Saver,
		Emit:     p.Emit,
	})
	l.answerer = feedback.New(feedback.Options{
		Place:     s.Place,
		Timers:    feedbackTimers,
		Random:    p.Random,
		Reply:     p.Link.Reply,
		Amend:     l.imaging.describe,
		OnWarning: l.warn,
	}, now)
	return l
}

func (l *loop) warn(message string) { l.parts.Emit(report.Warning{Message: message}) }

func (l *loop) run(ctx context.Context) {
	clock := newClock(l.now.Time)
	defer clock.stop()
	l.findStranded(ctx)
	for ctx.Err() == nil {
		l.advance(ctx)
		clock.wakeAt(l.now.Time, l.answerer.Send(l.now.Time, l.verdictOn), l.tail.until)
		if l.isFinished() {
			return
		}
		select {
		case <-ctx.Done():
		case <-l.ready():
			l.now.Time = time.Now()
			l.read(ctx)
		case result := <-l.line.results:
			l.now.Time = time.Now()
			l.conclude(result)
		case <-l.imaging.news():
			l.now.Time = time.Now()
		case <-clock.alarm.C:
			l.now.Time = time.Now()
		case <-clock.ticker.C:
			l.now.Time = time.Now()
			l.tick(ctx, clock)
		}
	}
}

// ready is nil while no new batch can be taken.
func (l *loop) ready() <-chan struct{} {
	if l.input.end != nil || l.isHeldUp() {
		return nil
	}
	return l.input.queue.Ready()
}

// isHeldUp reports whether a link that can wait is waiting for the deliverer.
func (l *loop) isHeldUp() bool { return len(l.input.batch.Arrivals) > 0 }

// advance does whatever the last event has made possible.
func (l *loop) advance(ctx context.Context) {
	l.resume(ctx)
	l.replay(ctx)
	if l.isHeldUp() {
		l.takeBatch(ctx)
	}
	l.finishSolvable()
	l.givePlaces(ctx)
	l.giveMemory(ctx)
	if l.input.end != nil {
		l.finishAll(ctx)
	}
	l.endGappedPipes()
	l.advanceFeeds()
	l.judgeImage()
	l.noteEnough()
	l.startDelivery(ctx)
}

func (l *loop) tick(ctx context.Context, clock *clock) {
	// After a stall, what came meanwhile may still be in the socket.
	wasStalled := clock.tick(l.now.Time)
	if l.ready() != nil {
		l.read(ctx)
	}
	l.shedClaims()
	l.misses.reportDue(l.now.Time)
	l.showProgress()
	for _, t := range l.roster.collecting {
		l.doctor.checkSize(t)
		l.checkRate(t)
	}
	isDue := clock.isCheckpointDue(l.now.Time)
	l.checkpoint(isDue)
	if isDue {
		clock.lastCheckpoint = l.now.Time
		l.tidyUp()
	}
	l.sweeper.startIfDue(l.now.Time, l.isInUse)
	if isBehind := wasStalled || l.input.batch.More || l.isHeldUp(); !isBehind {
		l.judgeSilence(ctx)
	}
}

// judgeSilence acts on what has not come. It must not run while packets wait to be read.
func (l *loop) judgeSilence(ctx context.Context) {
	now := l.now.Time
	if !l.parts.Traits.IsTimeless() && !l.hasEnough {
		l.health.check(now)
	}
	l.doctor.treatSilence(&l.health, now)
	l.finishOver()
	l.endSilentPipes()
	l.endSilentFeeds()
	l.takeIdlePlaces(ctx)
	timeout := l.settings.Timeout
	if l.input.end == nil && timeout > 0 && now.Sub(l.lastSender) >= timeout && !l.line.isBusy() {
		l.input.end = errTimedOut
	}
}

func (l *loop) showProgress() {
	if l.hasEnough {
		return
	}
	if p, isUnderWay := l.imaging.progress(); isUnderWay {
		l.parts.Emit(p)
	}
	for _, t := range l.roster.collecting {
		isBetweenRounds := t.Claim().Repeat.Kind != body.NoRepeat && t.AllHaveEnded()
		if t.BlocksHeard() > 0 && !t.Claim().IsPiece() && l.imaging == nil && !isBetweenRounds {
			l.parts.Emit(t.Progress(l.now.Time))
		}
	}
	for _, p := range l.pipes.all {
		if p.total.Bytes > 0 {
			l.parts.Emit(p.progress())
		}
	}
	for _, f := range l.feeds {
		if len(f.pieces) > 0 || l.now.Time.Sub(f.delivered) < tickInterval {
			l.parts.Emit(f.progress())
		}
	}
}

// checkpoint records the transfers that are new, and when that is due, all.
func (l *loop) checkpoint(isDue bool) {
	for _, t := range slices.Concat(l.roster.collecting, l.roster.unparked) {
		if t.State() == transfer.Done { // with its pipe, just now
			continue
		}
		if !isDue && !t.Collection().IsUnrecorded() {
			continue
		}
		if err := t.Collection().StartCheckpoint(); err != nil {
			l.refuse(t, err)
		}
	}
}

// tidyUp lets go of memory on a link that has fallen quiet.
func (l *loop) tidyUp() {
	silence := l.now.Time.Sub(l.health.heard)
	if !l.roster.isEmpty() || silence < grace {
		return
	}
	l.input.queue.Shrink()
	for set := range l.orphans.Keys() {
		if _, wasReceived := l.memory.sets.Get(set); wasReceived || silence >= forgetOrphansAfter {
			l.orphans.Claim(set)
		}
	}
}

// isInUse lists the areas that the sweeper must leave, though they may not be locked.
func (l *loop) isInUse() map[string]bool {
	names := map[string]bool{}
	for set := range l.roster.bySet {
		names[set.String()] = true
	}
	return names
}

// noteEnough finds out whether the one transfer that was wanted has ended. A failure
// does not count while another transfer gets on, or may be about to start: anyone
// can cause one.
func (l *loop) noteEnough() {
	if output, ok := l.parts.Output.(sink.Finite); ok && !l.line.isBusy() && output.IsSpent() {
		l.hasEnough = true
	}
	if !l.settings.Once || l.hasEnough || l.imaging.hasBegun() {
		return
	}
	if l.tally.completed > 0 {
		l.hasEnough = true
		return
	}
	failed := l.tally.firstFailure
	if failed.IsZero() || l.now.Time.Sub(failed) < finalGrace || len(l.pipes.all)+len(l.feeds) > 0 || l.roster.delivering > 0 {
		return
	}
	l.hasEnough = !slices.ContainsFunc(slices.Concat(l.roster.claimed, l.roster.collecting), func(t *transfer.Transfer) bool {
		return t.BlocksHeard() > 0 && l.now.Time.Sub(t.Heard().Time) < grace
	})
}

func (l *loop) isFinished() bool {
	linkHasEnded := l.input.end != nil
	if l.hasEnough {
		isAwaited := l.answerer.IsAwaited(l.now.Time) || l.tail.goesOn(l.now.Time) || l.imaging.owesAnswer(l.now.Time)
		return linkHasEnded || !isAwaited
	}
	return linkHasEnded && l.roster.isEmpty() && len(l.pipes.all)+len(l.feeds) == 0 && (l.imaging == nil || l.imaging.id == 0)
}

func (l *loop) result(ctx context.Context) error {
	end := l.input.end
	switch {
	case ctx.Err() != nil && !l.hasEnough:
		return ctx.Err()
	case l.settings.Once && l.tally.completed > 0:
		return nil
	case end != nil && !errors.Is(end, errTimedOut) && !errors.Is(end, io.EOF):
		return LinkError{Err: end}
	case l.tally.completed+l.tally.failed > 0:
		return l.tally.worst()
	case errors.Is(end, errTimedOut):
		return SilenceError{After: l.settings.Timeout, Datagrams: l.input.datagrams, Obstacle: l.doctor.findObstacle()}
	}
	return SilenceError{Datagrams: l.input.datagrams}
}
