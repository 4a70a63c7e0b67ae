package receive

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// A fate is how a run ended here. It keeps the run's later packets from starting
// the transfer again, and is what its sender is told.
type fate struct {
	verdict feedback.Verdict
	refusal error // nil unless it was refused

	// A run that goes on is taken up again from retryAt on, if mayRetry says so.
	mayRetry bool
	retryAt  time.Time
	pause    time.Duration // that led to retryAt
}

func (f fate) allowsRetry(now time.Time) bool { return f.mayRetry && !now.Before(f.retryAt) }

func confirmed(omitted string) feedback.Verdict {
	return feedback.Verdict{Status: body.Confirmed, Reason: omitted}
}

func refused(reason string) feedback.Verdict {
	return feedback.Verdict{Status: body.Refused, Reason: reason}
}

// A memory is what the loop knows of the transfers that are done.
type memory struct {
	runs      *bounded.Cache[transfer.RunID, fate]
	pipes     *bounded.Cache[uint64, feedback.Verdict] // by their runs
	feeds     *bounded.Cache[uint64, *feed]            // likewise
	untrusted *bounded.Cache[uint64, struct{}]         // the series that have been refused as a whole
	overloads *bounded.Cache[uint64, struct{}]         // the runs whose rate has been reported as too high
	sets      *bounded.Cache[packetio.SetID, struct{}] // those of their indexes too
	spare     *bounded.Cache[packetio.SetID, uint64]   // likewise, those that come again and are not needed, and when they were issued
}

func newMemory() memory {
	return memory{
		runs:      bounded.NewCache[transfer.RunID, fate](remembered),
		pipes:     bounded.NewCache[uint64, feedback.Verdict](remembered),
		feeds:     bounded.NewCache[uint64, *feed](rememberedFeeds),
		untrusted: bounded.NewCache[uint64, struct{}](remembered),
		overloads: bounded.NewCache[uint64, struct{}](remembered),
		sets:      bounded.NewCache[packetio.SetID, struct{}](remembered),
		spare:     bounded.NewCache[packetio.SetID, uint64](rememberedSpare),
	}
}

// maxFailures is how many failed sets a tally tells apart.
const maxFailures = 1024

// A tally counts the outcomes, and makes the receiver's result of them.
type tally struct {
	completed int
	failed    int
	// firstFailure is when a transfer first failed whose sender was heard.
	firstFailure time.Time

	failures []failure // of the sets that have not been completed since
	beyond   error     // the worst of those that cannot be made good
}

type failure struct {
	set packetio.SetID
	err error
	// behind is nil unless it is the update of a mirror that did not fit.
	behind *bundle.Header
}

func (t *tally) addComplete(set packetio.SetID) {
	t.completed++
	t.clear(set)
}

// addFailure takes an error that wraps report.ErrRefused or report.ErrIncomplete.
func (t *tally) addFailure(set packetio.SetID, err error) {
	t.clear(set)
	if len(t.failures) >= maxFailures {
		t.addLoss(err)
		return
	}
	t.failed++
	t.failures = append(t.failures, failure{set: set, err: err})
}

// addLoss is like addFailure, where no later transfer can make it good.
func (t *tally) addLoss(err error) {
	t.failed++
	t.beyond = worse(t.beyond, err)
}

func (t *tally) clear(set packetio.SetID) {
	for i, f := range t.failures {
		if f.set == set {
			t.failures = append(t.failures[:i], t.failures[i+1:]...)
			return
		}
	}
}

// noteBehind says that a set's failure can be made good by another update.
func (t *tally) noteBehind(set packetio.SetID, update bundle.Header) {
	if i := slices.IndexFunc(t.failures, func(f failure) bool { return f.set == set }); i >= 0 {
		t.failures[i].behind = &update
	}
}

// catchUp takes a bundle that is complete, and clears the updates of its mirror that it has overtaken.
func (t *tally) catchUp(applied bundle.Header) {
	t.failures = slices.DeleteFunc(t.failures, func(f failure) bool {
		return f.behind != nil && f.behind.Mirror == applied.Mirror && f.behind.To.Made <= applied.To.Made
	})
}

// worst returns the first refusal, or else the first other failure.
func (t *tally) worst() error {
	var worst error
	for _, f := range t.failures {
		worst = worse(worst, f.err)
	}
	return worse(worst, t.beyond)
}

func worse(first, second error) error {
	if first == nil || errors.Is(second, report.ErrRefused) && !errors.Is(first, report.ErrRefused) {
		return second
	}
	return first
}

func refusedError(cause error) error { return fmt.Errorf("%w: %w", report.ErrRefused, cause) }

func incompleteError(label string) error { return fmt.Errorf("%w: %q", report.ErrIncomplete, label) }
