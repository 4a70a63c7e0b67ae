package send

import (
	"context"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// needsRollCall reports whether to ask first. Later in a series it is known who is
// there. Nobody can have any of a piece, and a small batch costs less than the question.
// The list of an image is the question for all its extents.
func (r *route) needsRollCall() bool {
	const smallBatch = 1024 // blocks
	a := r.vitals.Announcement
	if a.Repeat.Kind == body.Image {
		return a.Repeat.IsList()
	}
	return a.Sequence == 0 || a.Piece == body.NoPiece && a.Blocks > smallBatch
}

// sampleFor returns one in how many receivers a roll call is for. A crowd's answers would be
// much of a small transfer's traffic, so a sample of it must do, unless all are needed.
func sampleFor(s Settings, bytes int64) uint64 {
	const leastSample = 24
	const bytesForAnAnswer = 500 * timing.AnswerBytes
	if s.CallsAll || s.Confirm < rate.LeastCrowd {
		return everybody
	}
	sample := max(bytes/bytesForAnAnswer, leastSample)
	return uint64(max(int64(s.Confirm)/sample, everybody))
}

// callRoll holds the blocks back until the receivers have answered, but no longer than
// the route may wait.
func (t *transmitter) callRoll(ctx context.Context) error {
	r := t.repair
	r.awaitsAnswers = true
	var deadline time.Time
	for pause := time.Duration(0); ; {
		if err := t.writer.Align(ctx); err != nil {
			return err
		}
		if err := t.sendRollCall(ctx); err != nil {
			return err
		}
		if deadline.IsZero() { // the first write may have had to connect
			deadline = time.Now().Add(t.route.wait)
		}
		pause = t.nextPause(pause)
		if t.conn.session != nil { // which has just been answered, and loses little
			pause = timing.SessionRollCall
		}
		isAssembled, err := t.awaitNews(ctx, min(pause, time.Until(deadline)), r.ledger.IsAssembled)
		if err != nil {
			return err
		}
		if isAssembled || r.ledger.IsAssembled() || !time.Now().Before(deadline) {
			r.awaitsAnswers = false
			r.ledger.Touch(time.Now())
			return nil
		}
	}
}

// sendRollCall sends the vital packets, so that a receiver can look up what it has of the set.
func (t *transmitter) sendRollCall(ctx context.Context) error {
	if err := t.awaitDue(ctx); err != nil {
		return err
	}
	t.takeIndex()
	vitals := t.vitals
	vitals.Announcement = t.probe(t.route.callsOneIn)
	vitals.Announcement.Question.Repairing = true // so that a receiver which knows no probes says what it lacks
	return t.writeVitals(ctx, vitals)
}

// resumption returns the stripe to start at, if the receivers have part of the set already.
func (t *transmitter) resumption() (from int64, ok bool) {
	if t.route.rounds != 1 || t.route.plan.TopUp || !t.route.needsRollCall() {
		return 0, false
	}
	return t.repair.ledger.Resumption(t.vitals.Set.Shape, t.route.plan.Rows)
}

// sendOpening sends the plan, unless the receivers lack less. It returns for each set the
// stripe at which its repair begins.
func (t *transmitter) sendOpening(ctx context.Context) (next [body.Sets]int64, err error) {
	if t.route.needsRollCall() {
		if err := t.callRoll(ctx); err != nil {
			return next, err
		}
	}
	if from, ok := t.resumption(); ok {
		t.schedule.Skip()
		t.repair.decide(false)
		next[plan.Main] = from
		err := t.awaitIndex(ctx)
		t.takeIndex()
		return next, err
	}

	t.repair.decide(true)
	if err := t.sendPlanned(ctx); err != nil {
		return next, err
	}
	for stream, supply := range t.content.supplies {
		if supply != nil {
			next[stream] = t.route.stripes(plan.Stream(stream), supply.Set().Shape, t.route.rounds).To
		}
	}
	return next, nil
}

// nextPause returns how long to wait for answers before asking again.
func (t *transmitter) nextPause(last time.Duration) time.Duration {
	pause := min(max(2*last, timing.FirstQuestion, t.vitals.Announcement.Question.Window/2), timing.Heartbeat)
	if slow := t.route.repeatInterval(); slow > timing.Heartbeat {
		return slow
	}
	return pause
}
