package cli

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// plainWord is what is safe to paste into a shell, even if a stranger chose it.
var plainWord = regexp.MustCompile(`^\w[\w.-]*$`)

// completionHints say how to get the rest of a transfer.
func completionHints(e transport.Incomplete) []string {
	var hints []string
	switch {
	case e.Image && strings.Contains(e.CutOff, "stopped"):
	case e.Image:
		hints = append(hints, "a receiver that joins late or falls behind needs a send with --rounds, or with --confirm")
	case e.Staging == "":
	case e.CutOff != "":
		hints = append(hints, fmt.Sprintf("those bytes are in %q", e.Staging))
	case e.Mirror:
		hints = append(hints, fmt.Sprintf("what came stays in %q; to add to it, send again with --since and the version that it started from", e.Staging))
	default:
		hints = append(hints, fmt.Sprintf("what came stays in %q; run the same send again to add to it", e.Staging))
	}
	if e.Ticket == "" {
		return hints
	}
	paths := "PATH..."
	if plainWord.MatchString(e.Name) {
		paths = e.Name
	}
	if e.Mirror {
		paths += " --mirror STATE"
	} else if e.Bundled {
		paths += " --compress"
	}
	return append(hints,
		"or send only what is lacking, with the same paths and flags as before, to the same URL or to a file:",
		fmt.Sprintf("  par3send %s --top-up %s --to file:top-up.par3", paths, e.Ticket))
}

// protectionHints say how to send so that the next transfer is whole.
func protectionHints(e transport.Incomplete) []string {
	if e.Behind || e.Feed { // all of it came, or its gaps have been reported
		return nil
	}
	var hints []string
	if e.Outage > 0 {
		hints = append(hints, fmt.Sprintf("the link carried nothing for about %s; to survive that, send with --outage %v or more",
			units.Duration(e.Outage), outageToPlan(e.Outage)))
	} else if e.OutageLosses > 0 {
		hints = append(hints, "the loss came in one run; to survive that, send with a longer --outage")
	}

	const hopelessLoss = 0.45 // a sender that was cut short looks like that too
	scattered := e.LinkLosses - e.OutageLosses
	loss := float64(scattered) / float64(max(e.Datagrams-e.OutageLosses, 1))
	if e.LocalDrops > max(scattered, 0) {
		hints = append(hints, "this machine fell behind; send at a lower --rate, or receive with more --memory")
	} else if loss > plan.DefaultLoss && loss < hopelessLoss {
		hints = append(hints, fmt.Sprintf("for a link like this, send with --loss %.0f%% or more", math.Ceil(100*loss)+1))
	}
	return hints
}

// outageToPlan adds a tenth to an outage, which is only an estimate, and rounds it
// up to two digits. It never advises less than the default.
func outageToPlan(seen time.Duration) time.Duration {
	outage := max(seen+seen/10, plan.DefaultOutage)
	step := time.Millisecond
	for outage/step >= 100 {
		step *= 10
	}
	return (outage + step - 1).Truncate(step)
}

// silenceHints say why a receiver may have heard no transfer with this label, or with any.
func silenceHints(s *transport.SilenceError, label string) []string {
	const (
		sender   = "is par3send running, with the same address and port in its --to?"
		firewall = "does a firewall on the way, or on this machine, drop UDP to that port?"
	)
	switch {
	case label != "" && s.Datagrams > 0:
		return []string{fmt.Sprintf("only transfers labelled %q are taken; the sender sets that with --name", label)}
	case s.After == 0:
		return []string{"--listen reads what par3send wrote; for ordinary .par3 files, use 'par3recv repair'"}
	case s.Obstacle != "":
		return []string{s.Obstacle}
	case s.Datagrams > 0:
		return []string{sender, "another program may be sending to that port"}
	case s.Key != "":
		return []string{sender, firewall, "the sender needs quic:// in its --to as well, and a key that is trusted here"}
	case s.Multicast:
		return []string{
			sender, firewall,
			"is the sender on that interface's network? If not, name another with --interface",
			"multicast crosses a router only with a higher --ttl at the sender, and a switch that snoops IGMP may hold it back",
		}
	}
	return []string{sender, firewall, "over a one-way link, the sender needs a static ARP entry for this machine"}
}
