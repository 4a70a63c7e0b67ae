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
	const to = "udp://239.0.0.1:7700"
	first := transport.PeerStatus{To: to, Address: "10.0.0.2", State: transport.PeerReceiving}
	second := transport.PeerStatus{To: to, Address: "10.0.0.3", State: transport.PeerReceiving}
	again := transport.PeerStatus{To: to, Address: "10.0.0.2", State: transport.PeerUnconfirmed, Previous: transport.PeerReceiving}
	for want, events := range map[string][]transport.Event{
		"--feedback":            nil,
		"only 1 of 2 receivers": {first, again},
		"that refuses":          {first, transport.PeerStatus{To: to, Address: "10.0.0.3", State: transport.PeerRefused}},
		"--timeout":             {transport.Plan{To: to, Pipe: true}, first, second},
		"lower --min-rate":      {transport.Plan{To: to, Pipe: true}, first, transport.PeerStatus{To: to, State: transport.PeerSlow}},
		"nobody at udp://b:1":   {transport.Plan{To: "udp://b:1"}, first, second},
		"--rate auto":           {first, second, transport.Warning{Err: &overload.Error{}}},
	} {
		out := console.New(t.Context(), "par3send", io.Discard, io.Discard)
		r := &sendReporter{out: out, answered: map[string]int{to: 0}}
		for _, e := range events {
			r.report(e)
		}
		out.Close()
		got := strings.Join(r.unconfirmedHints(2), "\n")
		if !strings.Contains(got, want) || strings.Contains(got, "--feedback") != (events == nil || strings.HasPrefix(want, "nobody")) {
			t.Errorf("want %q, got %q", want, got)
		}
		if strings.Contains(got, "the same send again") == r.isPipe {
			t.Errorf("only a pipe cannot be sent again: %q", got)
		}
	}
}

func TestWatcherSaysThatFilesStayWhichTooFewHaveConfirmed(t *testing.T) {
	for expected, isSaid := range map[int]bool{1: false, 2: true} {
		var said strings.Builder
		out := console.New(t.Context(), "par3send", io.Discard, &said)
		r := &sendReporter{out: out, watching: true, expected: expected}
		r.report(transport.Sent{Receivers: []transport.Peer{{Address: "10.0.0.2", Confirmed: true}}})
		out.Close()
		if strings.Contains(said.String(), "are kept") != isSaid {
			t.Errorf("with %d expected: %q", expected, said.String())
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
