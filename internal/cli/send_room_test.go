package cli

import (
	"io"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

func TestFeedbackIsBlamedOnlyIfNobodyHasAnswered(t *testing.T) {
	first := transport.PeerStatus{Address: "10.0.0.2", State: transport.PeerReceiving}
	second := transport.PeerStatus{Address: "10.0.0.3", State: transport.PeerReceiving}
	again := transport.PeerStatus{Address: "10.0.0.2", State: transport.PeerUnconfirmed, Previous: transport.PeerReceiving}
	for want, events := range map[string][]transport.Event{
		"--feedback":            nil,
		"only 1 of 2 receivers": {first, again},
		"that refuses":          {first, transport.PeerStatus{Address: "10.0.0.3", State: transport.PeerRefused}},
		"--timeout":             {transport.Plan{Pipe: true}, first, second},
		"--rate auto":           {first, second, transport.Warning{Err: &overload.Error{}}},
	} {
		out := console.New(t.Context(), "par3send", io.Discard, io.Discard)
		r := &sendReporter{out: out}
		for _, e := range events {
			r.report(e)
		}
		out.Close()
		got := strings.Join(r.unconfirmedHints(2), "\n")
		if !strings.Contains(got, want) || events != nil && strings.Contains(got, "--feedback") {
			t.Errorf("want %q, got %q", want, got)
		}
		if strings.Contains(got, "the same send again") == (want == "--timeout") {
			t.Errorf("only a pipe cannot be sent again: %q", got)
		}
	}
}

func TestOverloadHintNamesARateThatCanBePasted(t *testing.T) {
	for arriving, want := range map[float64]string{0: "1k", 64e3: "60k", 1.06e6: "1M", 2e6: "1.9M", 19.9e6: "18M", 9.4e9: "8.9G"} {
		cause := &overload.Error{Sent: 10e9, Arriving: arriving}
		events, said := reported(transport.Warning{Message: cause.Error(), Err: cause})
		if !strings.Contains(said, "hint: send with --rate "+want+";") || !strings.Contains(events, `"hints":["send with --rate `+want) {
			t.Errorf("for %v: %s%s", arriving, said, events)
		}
		if _, err := units.ParseRate(want); err != nil {
			t.Error(err)
		}
	}
}
