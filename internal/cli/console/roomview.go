package console

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

const (
	// A receiver's line has a bar of gaugeWidth, if the terminal has so many columns beside it and the address.
	gaugeWidth, textWidth = 20, 42
	// Receivers keep their order unless their progress or loss differs by about so much.
	doneStep, lossStep = 0.1, 0.05
)

// states are in the order in which their receivers need attention.
var states = []transport.PeerState{
	transport.PeerRefused, transport.PeerLeftBehind, transport.PeerUnconfirmed, transport.PeerSilent, transport.PeerSlow,
	transport.PeerReceiving, transport.PeerVerifying, transport.PeerConfirmed,
}

// A roomView words the receivers at one destination.
type roomView struct {
	expected  int
	receivers []transport.PeerStatus
}

// summary is empty where nobody is to answer.
func (v roomView) summary() string {
	n := len(v.receivers)
	switch {
	case n == 0 && v.expected == 0:
		return ""
	case n == 0:
		return "no receiver has answered yet"
	}
	summary := units.Count(int64(n), "receiver")
	if n < v.expected {
		summary = fmt.Sprintf("%d of %d receivers", n, v.expected)
	}
	if i := slices.IndexFunc(v.receivers, func(r transport.PeerStatus) bool { return r.SetsPace }); i >= 0 {
		summary += fmt.Sprintf(", paced by %s at %s", v.receivers[i].Address, units.Rate(v.receivers[i].Rate))
	}
	return summary + ": " + countStates(v.receivers)
}

func countStates(receivers []transport.PeerStatus) string {
	counts := map[transport.PeerState]int{}
	for _, r := range receivers {
		counts[r.State]++
	}
	var parts []string
	for _, state := range states {
		if counts[state] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[state], stateWords(state)))
		}
	}
	return strings.Join(parts, ", ")
}

func stateWords(state transport.PeerState) string { return strings.ReplaceAll(string(state), "_", " ") }

// lines returns up to so many rows, escaped: the summary, the worst receivers, and a count of the rest.
func (v roomView) lines(title string, columns, rows int) []string {
	summary := v.summary()
	if summary == "" || rows < 1 {
		return nil
	}
	lines := []string{escape(title + summary)}
	shown := v.worstFirst()
	var rest []transport.PeerStatus
	if len(shown) >= rows {
		fitting := max(rows-2, 0) // between the summary and the count
		rest = shown[fitting:]
		shown = shown[:fitting]
	}

	var addressWidth int
	for _, r := range shown {
		addressWidth = max(addressWidth, len(r.Address))
	}
	hasGauges := columns >= addressWidth+gaugeWidth+textWidth
	for _, r := range shown {
		line := fmt.Sprintf("  %-*s ", addressWidth, r.Address)
		if hasGauges {
			line += gauge(r.Done)
		}
		line += fmt.Sprintf("%4d%% %5.1f%% lost  %s", int(100*r.Done), 100*r.Loss, remark(r))
		lines = append(lines, escape(strings.TrimRight(line, " ")))
	}
	if len(shown) > 0 && len(rest) > 0 {
		lines = append(lines, fmt.Sprintf("  and %d more: %s", len(rest), countStates(rest)))
	}
	return lines
}

func gauge(done float64) string {
	filled := min(max(int(done*gaugeWidth), 0), gaugeWidth)
	return "[" + strings.Repeat("=", filled) + strings.Repeat("-", gaugeWidth-filled) + "]"
}

func remark(r transport.PeerStatus) string {
	switch {
	case r.SetsPace:
		return "sets the pace"
	case r.State == transport.PeerReceiving:
		return ""
	case r.State == transport.PeerSlow:
		return "under --min-rate"
	case r.Reason != "":
		return stateWords(r.State) + ": " + r.Reason
	}
	return stateWords(r.State)
}

// worstFirst sorts the receivers so that those which keep step do not change places.
func (v roomView) worstFirst() []transport.PeerStatus {
	medianDone := v.median(func(r transport.PeerStatus) float64 { return r.Done })
	medianLoss := v.median(func(r transport.PeerStatus) float64 { return r.Loss })
	rank := func(r transport.PeerStatus) []float64 {
		pace := 1.0
		if r.SetsPace {
			pace = 0
		}
		lead := math.Trunc((r.Done - medianDone) / doneStep)
		luck := math.Trunc((medianLoss - r.Loss) / lossStep)
		return []float64{float64(slices.Index(states, r.State)), pace, lead, luck, float64(len(r.Address))}
	}
	return slices.SortedFunc(slices.Values(v.receivers), func(a, b transport.PeerStatus) int {
		return cmp.Or(slices.Compare(rank(a), rank(b)), cmp.Compare(a.Address, b.Address), cmp.Compare(a.Place, b.Place))
	})
}

func (v roomView) median(of func(transport.PeerStatus) float64) float64 {
	if len(v.receivers) == 0 {
		return 0
	}
	var values []float64
	for _, r := range v.receivers {
		values = append(values, of(r))
	}
	slices.Sort(values)
	return values[len(values)/2]
}
