package send

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/rate"
	"github.com/par3cast/par3cast/internal/send/timing"
)

// sessionBurst keeps a write short on a link that may take seconds for a long one.
const sessionBurst = 16

// awaitPace waits until blocks may be sent, and returns how many of a size may go in one write.
// A route's pace is the link's own, or is found from the answers, or is the plan's.
func (t *transmitter) awaitPace(ctx context.Context, size int) (most int64, err error) {
	if err := t.giveWay(ctx); err != nil {
		return 0, err
	}
	most = math.MaxInt64
	each := t.route.plan.Time(1, size)
	switch d := t.route.destination; {
	case d.target.Traits.ControlsCongestion:
		most = sessionBurst
		if err := t.probeIfDue(ctx); err != nil {
			return 0, err
		}
		err = t.awaitWindow(ctx)
	case d.finder != nil:
		most, err = t.awaitFinder(ctx, d.finder)
		each = time.Duration(float64(size) * 8 / t.rate() * float64(time.Second))
	case t.repair != nil:
		err = t.probeIfDue(ctx)
	}
	if each > 0 {
		most = min(most, max(int64(timing.LongestBurst/each), 1))
	}
	return most, err
}

// rate returns the bits a second that the route goes at. It may be infinite.
func (t *transmitter) rate() float64 {
	if finder := t.route.destination.finder; finder != nil {
		return finder.State().Rate
	}
	return t.route.destination.target.Goal.Rate
}

// book returns how much of the link's time a burst is given, which has so many blocks.
func (t *transmitter) book(b packets.Burst, blocks int64) time.Duration {
	if finder := t.route.destination.finder; finder != nil {
		return finder.Sent(t.conn.wireBytes(b), blocks, time.Now())
	}
	if t.isInEagerHead() {
		return time.Duration(b.Count()) * t.route.plan.TimeOfBytes(b.Size)
	}
	return t.route.plan.Time(b.Count(), b.Size)
}

// probeIfDue lets receivers report, where the pace does not depend on it. On a slow link
// that is also what keeps a receiver from forgetting that it was asked.
func (t *transmitter) probeIfDue(ctx context.Context) error {
	const leastDatagrams = 32 // so that probes cost little there
	r := t.repair
	since := time.Since(r.probed)
	isFarEnough := since >= t.reportInterval() && t.meter.datagrams-r.probedAfter >= leastDatagrams
	if !isFarEnough && since < timing.LongestUnasked {
		return nil
	}
	return t.sendProbe(ctx, nobody)
}

// awaitFinder probes and waits as the finder says, until that allows blocks.
func (t *transmitter) awaitFinder(ctx context.Context, finder *rate.Finder) (most int64, err error) {
	r := t.repair
	for {
		if err := t.awaitDue(ctx); err != nil {
			return 0, err
		}
		step := finder.Next(time.Now())
		r.awaitsAnswers = step.Blocks == 0 || finder.State().IsBlind
		switch {
		case step.Blocks > 0:
			return step.Blocks, nil
		case step.Probe:
			err = t.probeForFinder(ctx, finder)
		default:
			err = t.holdBack(ctx, step.Until)
		}
		if err != nil {
			return 0, err
		}
	}
}

// probeForFinder also judges whether to go on: blocks that leave are no progress unless some arrive.
func (t *transmitter) probeForFinder(ctx context.Context, finder *rate.Finder) error {
	r := t.repair
	state := finder.State()
	// An endless carousel is for receivers that may come at any time.
	if state.Deliveries != r.deliveries || t.route.rounds == Endless {
		r.deliveries = state.Deliveries
		r.ledger.Touch(time.Now())
	}
	if err := t.explainTimeout(r.ledger.Review(time.Now())); err != nil {
		return err
	}
	if state.IsUnanswered && !r.hasWarnedOfSilence && time.Since(t.meter.start) >= timing.Unanswered {
		r.hasWarnedOfSilence = true
		t.emit(report.Warn(&UnansweredError{To: t.route.destination.target.Name}))
	}
	if state.IsBlind {
		return t.sendProbe(ctx, everybody)
	}
	return t.sendProbe(ctx, nobody)
}

// An UnansweredError reports that a rate cannot be found, since nobody answers.
type UnansweredError struct{ To string }

func (e *UnansweredError) Unwrap() error { return report.ErrUnanswered }

func (e *UnansweredError) Error() string {
	return fmt.Sprintf("no receiver at %s answers, so the rate falls until one does", e.To)
}

// holdBack waits until a time, or for any answer. Meanwhile newcomers need the vital
// packets, and those who are done their receipts.
func (t *transmitter) holdBack(ctx context.Context, until time.Time) error {
	if time.Since(t.meter.announced) >= timing.Heartbeat && time.Since(t.meter.blockSent) >= timing.Heartbeat {
		return t.sendVitals(ctx)
	}
	if _, err := t.awaitNews(ctx, time.Until(until), func() bool { return true }); err != nil {
		return err
	}
	return t.writer.Align(ctx)
}
