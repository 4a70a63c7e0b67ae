package cli

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// A sendReporter turns a sender's events into messages and JSON.
type sendReporter struct {
	out          *console.Console
	byRedundancy bool // so a plan survives its loss or its outage, not both
	confirming   bool // UDP receivers are asked to answer
	toppingUp    bool
	expected     int // receivers at the one destination, if that is known

	wait     time.Duration // for the receivers, if it was given; zero once that has been said
	watching bool
	feeding  bool // which has no end to show progress towards

	answered      map[string]int // receivers, by the UDP destination that asks them
	wasOverloaded bool
	wasSlow       bool
	wasRefused    bool
	isPipe        bool

	droppedInAll atomic.Int64 // messages
}

func (r *sendReporter) report(e transport.Event) {
	switch e := e.(type) {
	case transport.Plan:
		r.isPipe = e.Pipe
		if e.Image { // it has been read
			r.out.EndProgress(packetio.SetID{}, "")
		}
		r.expectAnswers(e.To)
		r.out.ExpectReceivers(e.To, r.expected)
		r.out.Say(r.describePlan(e))
		r.sayWait()
		r.out.Record(newPlanEvent(e))
	case transport.Sent:
		r.out.EndProgress(e.Set, e.To)
		r.sent(e)
	case transport.SentFile:
		r.out.Record(sentFileEvent{Set: e.Set.String(), Path: e.Path, Bytes: e.Bytes, Hash: e.Hash, To: e.To})
	case transport.Dropped:
		r.dropped(e)
	case transport.Progress:
		if !r.feeding {
			reportCommon(r.out, e)
		}
	case transport.PeerStatus:
		r.receiver(e)
	case transport.Warning:
		r.wasOverloaded = r.wasOverloaded || wraps[*transport.OverloadError](e.Err)
		reportCommon(r.out, e)
	default:
		reportCommon(r.out, e)
	}
}

func (r *sendReporter) dropped(e transport.Dropped) {
	r.droppedInAll.Add(e.Messages)
	if e.Reason == transport.DropTooFast {
		e.Message += " (--rate)"
	}
	r.out.Say("warning: " + e.Message)
	r.out.Record(droppedEvent{To: e.To, Messages: e.Messages, Reason: string(e.Reason), Message: e.Message})
}

func (r *sendReporter) sent(e transport.Sent) {
	var peers []peer
	var confirmed, others []string
	for _, receiver := range e.Receivers {
		peers = append(peers, peer(receiver))
		if receiver.Confirmed {
			confirmed = append(confirmed, receiver.Address)
		} else {
			others = append(others, receiver.Address)
		}
	}
	took := units.Duration(e.Duration)
	if e.Rate > 0 {
		took += ", at a mean of " + units.Rate(e.Rate)
	}
	r.out.Sayf("sent %s, %s, to %s in %s", units.Count(e.Datagrams, "datagram"), units.Size(e.WireBytes), e.To, took)
	if confirmed != nil {
		r.out.Sayf("confirmed by %s: %s", units.Count(int64(len(confirmed)), "receiver"), strings.Join(confirmed, ", "))
	}
	if r.watching && confirmed != nil && len(confirmed) < r.expected {
		r.out.Sayf("those files are kept, to be sent again until %d have confirmed them", r.expected)
	}
	if others != nil {
		r.out.Say("heard, but not confirmed: " + strings.Join(others, ", "))
	}
	r.out.Record(sentEvent{
		Set:       e.Set.String(),
		Datagrams: e.Datagrams,
		WireBytes: e.WireBytes,
		Seconds:   e.Duration.Seconds(),
		To:        e.To,
		Confirmed: len(confirmed),
		Receivers: peers,
		Rate:      int64(e.Rate),
	})
}

func (r *sendReporter) describePlan(p transport.Plan) string {
	to := p.To
	if p.Interface != "" {
		to += " (interface " + p.Interface + ")"
	}
	if p.Pipe {
		return fmt.Sprintf("sending the pipe %q to %s, %s", p.Name, to, r.protection(p))
	}
	if p.Feed {
		return fmt.Sprintf("sending the feed %q to %s, %s", p.Name, to, r.protection(p))
	}
	if p.Image {
		return fmt.Sprintf("sending the image %q to %s: %s, %s", p.Name, to, units.Size(p.Bytes), r.imageRounds(p))
	}
	what := fmt.Sprintf("%s, %s", units.Count(p.Files, "file"), units.Size(p.Bytes))
	if p.Version != "" {
		what = describeUpdate(p) + "; it has " + what
	}
	if r.toppingUp {
		what = fmt.Sprintf("a top-up of %s for %s", units.Count(p.RecoveryBlocks, "recovery block"), what)
	}
	cost := units.Size(p.WireBytes) + " on the wire"
	if p.Rounds == transport.Endless {
		cost += " in each round until stopped"
	} else if p.Rounds > 1 {
		cost += fmt.Sprintf(" in %d rounds", p.Rounds)
	}
	return fmt.Sprintf("sending %q to %s: %s; %s, %s", p.Name, to, what, cost, r.protection(p))
}

func (r *sendReporter) imageRounds(p transport.Plan) string {
	switch {
	case r.isAnswered(p):
		return "of which only what receivers lack"
	case p.Rounds == transport.Endless:
		return "round after round until stopped"
	case p.Rounds > 1:
		return fmt.Sprintf("in %d rounds", p.Rounds)
	}
	return r.protection(p)
}

func (r *sendReporter) isAnswered(p transport.Plan) bool {
	return strings.HasPrefix(p.To, "quic:") || r.confirming && strings.HasPrefix(p.To, "udp:")
}

func describeUpdate(p transport.Plan) string {
	switch p.Since {
	case "0":
		return "all of version " + p.Version
	case p.Version:
		return "no change since version " + p.Version
	}
	return fmt.Sprintf("the update from version %s to %s, which deletes %s", p.Since, p.Version, units.Count(p.Deleted, "file"))
}

func (r *sendReporter) protection(p transport.Plan) string {
	if r.isAnswered(p) {
		return "with repair on request"
	}
	return "to survive " + r.survives(p)
}

func (r *sendReporter) survives(p transport.Plan) string {
	loss := units.Share(p.SurvivesLoss) + " loss"
	if p.SurvivesOutage == 0 {
		return loss
	}
	conjunction := "and"
	if r.byRedundancy {
		conjunction = "or"
	}
	return fmt.Sprintf("%s %s a %s outage", loss, conjunction, units.Duration(p.SurvivesOutage))
}

// printPlan writes the result of the plan command.
func (r *sendReporter) printPlan(p transport.Plan) {
	cost := ""
	if p.Bytes > 0 {
		cost = fmt.Sprintf(", %.3f for each byte of the files", float64(p.WireBytes)/float64(p.Bytes))
	}
	redundancy := float64(p.RecoveryBlocks) / float64(max(p.Blocks, 1))
	files := fmt.Sprintf("Files     %s, %s", units.Count(p.Files, "file"), units.Size(p.Bytes))
	if p.Bundled {
		files += fmt.Sprintf(", in a bundle of %s", units.Size(p.Blocks*int64(p.BlockSize)))
	}
	if p.Version != "" {
		files += ": " + describeUpdate(p)
	}
	if p.Rounds > 1 {
		cost += fmt.Sprintf(", in %d rounds", p.Rounds)
	}
	r.out.Result(newPlanEvent(p),
		files,
		fmt.Sprintf("Blocks    %s of %d bytes, and %s (%s)",
			units.Count(p.Blocks, "block"), p.BlockSize, units.Count(p.RecoveryBlocks, "recovery block"), units.Share(redundancy)),
		fmt.Sprintf("Wire      %s in %s%s", units.Size(p.WireBytes), units.Count(p.Datagrams, "datagram"), cost),
		fmt.Sprintf("Time      %s", describeTime(p)),
		fmt.Sprintf("Survives  %s, in 99.9%% of runs", r.survives(p)))
}

func describeTime(p transport.Plan) string {
	switch {
	case p.FindsRate && p.Duration > 0:
		return "at least " + units.Duration(p.Duration) + "; the rate is found during the send"
	case p.FindsRate:
		return "unknown; the rate is found during the send"
	case p.Duration > 0:
		return units.Duration(p.Duration)
	}
	return "not paced"
}

func newPlanEvent(p transport.Plan) planEvent {
	return planEvent{
		To:             p.To,
		Name:           p.Name,
		Bytes:          p.Bytes,
		Files:          p.Files,
		BlockSize:      p.BlockSize,
		Blocks:         p.Blocks,
		RecoveryBlocks: p.RecoveryBlocks,
		Datagrams:      p.Datagrams,
		WireBytes:      p.WireBytes,
		Seconds:        p.Duration.Seconds(),
		SurvivesLoss:   p.SurvivesLoss,
		SurvivesOutage: p.SurvivesOutage.Seconds(),
		Rounds:         max(p.Rounds, 0),
		Interface:      p.Interface,
		FindsRate:      p.FindsRate,
		Bundle:         p.Bundled,
		Version:        p.Version,
		Since:          p.Since,
		Deleted:        p.Deleted,
		Image:          p.Image,
		Feed:           p.Feed,
	}
}
