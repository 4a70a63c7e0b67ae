package cli

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

var workingStates = []transport.PeerState{transport.PeerReceiving, transport.PeerSlow, transport.PeerVerifying, transport.PeerConfirmed}

// receiver reports a status. Few changes get a message: the lines of progress count the
// receivers, and one that refuses or is left behind comes with a warning.
func (r *sendReporter) receiver(e transport.PeerStatus) {
	if _, isAsked := r.answered[e.To]; isAsked && e.Previous == "" {
		r.answered[e.To]++
	}
	r.wasSlow = r.wasSlow || e.State == transport.PeerSlow
	r.wasRefused = r.wasRefused || e.State == transport.PeerRefused
	news := r.out.Receiver(e)
	wasAway := e.Previous == transport.PeerLeftBehind || e.Previous == transport.PeerSilent
	switch {
	case e.State == transport.PeerSilent && !wasAway && r.isPipe:
		r.out.Sayf("the receiver at %s has fallen silent; the pipe waits for it until --timeout", e.Address)
	case e.State == transport.PeerSilent && !wasAway:
		r.out.Sayf("the receiver at %s has fallen silent at %d%%", e.Address, int(100*e.Done))
	case wasAway && slices.Contains(workingStates, e.State):
		r.out.Sayf("the receiver at %s is back", e.Address)
	case news.IsFirstSlowness && r.isPipe:
		r.out.Sayf("the receiver at %s takes less than --min-rate, and loses the pipe if it holds the others up", e.Address)
	case news.IsFirstSlowness:
		r.out.Sayf("the receiver at %s takes less than --min-rate, and is served after the others", e.Address)
	}
	if news.IsDue {
		r.out.Record(newReceiverEvent(e))
	}
}

// sayWait keeps a long wait from looking like a hang.
func (r *sendReporter) sayWait() {
	if r.confirming && r.wait > 0 {
		r.out.Sayf("the data waits until all receivers have answered, for up to %s", units.Duration(r.wait))
	}
	r.wait = 0
}

// expectAnswers notes a destination whose receivers count for --confirm.
func (r *sendReporter) expectAnswers(to string) {
	if _, isKnown := r.answered[to]; !isKnown && strings.HasPrefix(to, "udp:") {
		r.answered[to] = 0
	}
}

func newReceiverEvent(e transport.PeerStatus) receiverEvent {
	return receiverEvent{
		Address:  e.Address,
		State:    string(e.State),
		Done:     fourDigits(e.Done),
		Loss:     fourDigits(e.Loss),
		SetsPace: e.SetsPace,
		Rate:     int64(e.Rate),
		Reason:   e.Reason,
		Place:    fmt.Sprintf("%x", e.Place),
		Set:      e.Set.String(),
		To:       e.To,
	}
}

// fourDigits rounds a share down, so that only the whole is 1.
func fourDigits(share float64) float64 {
	const parts = 1e4
	return math.Floor(share*parts) / parts
}

// unconfirmedHints say what to try when fewer than so many receivers have confirmed.
func (r *sendReporter) unconfirmedHints(needed int) []string {
	hints := []string{r.likelyCause(needed)}
	if !r.isPipe {
		hints = append(hints, "the same send again adds to what a receiver holds")
	}
	return hints
}

func (r *sendReporter) likelyCause(needed int) string {
	var answered int
	var silent []string
	for to, receivers := range r.answered {
		answered += receivers
		if receivers == 0 {
			silent = append(silent, to)
		}
	}
	switch {
	case answered == 0:
		return feedbackHint
	case silent != nil:
		return fmt.Sprintf("nobody at %s answered; %s", slices.Min(silent), feedbackHint)
	case answered < needed:
		return fmt.Sprintf("only %d of %d receivers answered: are the others running, and does UDP reach them both ways?", answered, needed)
	case r.wasSlow && r.isPipe:
		return "a pipe cannot serve a slow receiver later; lower --min-rate, or send a file"
	case r.wasRefused:
		return "a receiver that refuses does not count for --confirm; the warning gives its reason"
	case r.wasOverloaded:
		return "most of the send was lost; try --rate auto"
	}
	return "the receivers answered at first; if those left behind were only held up, a longer --timeout waits for them"
}
