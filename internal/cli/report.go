package cli

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// report turns the library's events into lines and JSON.
func (o *output) report(e transport.Event) {
	switch e := e.(type) {
	case transport.Plan:
		o.say(o.describePlan(e))
		o.recordPlan(e)
	case transport.Sent:
		o.endProgress(meterKey{e.Set, e.To})
		o.reportSent(e)
	case transport.Listening:
		if e.Interface == "" {
			o.say("listening on " + e.URL)
		} else {
			o.say(fmt.Sprintf("listening on %s (%s)", e.URL, e.Interface))
		}
		if e.Key != "" && o.keyIsNew {
			o.say(fmt.Sprintf("the key of this run is %s; pin it with: par3send PATH... --to %s --trust %[1]s", e.Key, e.URL))
			o.say("for a key that lasts, run 'par3recv keygen receiver' and add --identity receiver.key")
		}
		if o.metricsURL != "" {
			o.say("metrics are at " + o.metricsURL)
		}
		o.record(listeningEvent{kind{"listening"}, e.URL, e.Interface, e.Key, o.metricsURL})
	case transport.File:
		o.record(fileEvent{kind{"file"}, e.Set.String(), e.Path, e.Bytes})
	case transport.Saved:
		o.say(fmt.Sprintf("saved %q", e.Path))
		o.record(savedEvent{kind{"saved"}, e.Set.String(), e.Path})
	case transport.Complete:
		o.endProgress(meterKey{set: e.Set})
		o.say(fmt.Sprintf("received %q: %s, %s, verified; %s%d of %s repaired", e.Name, units.Count(e.Files, "file"),
			units.Size(e.Bytes), describeLosses(e.Losses), e.BlocksRepaired, units.Count(e.Blocks, "block")))
		if e.Executables > 0 {
			o.say(fmt.Sprintf("its sender has marked %s as executable", units.Count(e.Executables, "file")))
		}
		o.recordComplete(e)
	case transport.Incomplete:
		o.endProgress(meterKey{set: e.Set})
		o.reportIncomplete(e)
		o.adviseOn(e)
	case transport.Refused:
		o.endProgress(meterKey{set: e.Set})
		o.say("refused: " + e.Message)
		refusal := messageEvent{kind{"refused"}, e.Set.String(), e.Message, nil}
		if e.Set == (packetio.SetID{}) {
			refusal.Set = ""
		}
		if e.Key != "" {
			refusal.Hints = []string{"if that sender is yours, add: --trust " + e.Key}
			o.say("hint: " + refusal.Hints[0])
		}
		o.record(refusal)
	case transport.Missed:
		o.say("missed: " + e.Message)
		o.record(missedEvent{kind{"missed"}, e.Name, e.Transfers, e.Message})
	case transport.LinkDown:
		o.say("link down: " + e.Message)
		o.record(messageEvent{kind{"link_down"}, "", e.Message, nil})
	case transport.LinkUp:
		o.say("link up: " + e.Message)
		o.record(messageEvent{kind{"link_up"}, "", e.Message, nil})
	case transport.Warning:
		o.warn(e.Message)
	case transport.Progress:
		o.showProgress(e)
	}
}

func (o *output) reportSent(e transport.Sent) {
	o.say(fmt.Sprintf("sent %s, %s, to %s in %s", units.Count(e.Datagrams, "datagram"), units.Size(e.WireBytes), e.To, units.Duration(e.Duration)))
	record := sentEvent{kind{"sent"}, e.Set.String(), e.Datagrams, e.WireBytes, e.Duration.Seconds(), e.To, e.Confirmed(), nil}
	addresses := map[bool][]string{}
	for _, r := range e.Receivers {
		addresses[r.Confirmed], record.Receivers = append(addresses[r.Confirmed], r.Address), append(record.Receivers, peer(r))
	}
	if confirmed := addresses[true]; confirmed != nil {
		o.say(fmt.Sprintf("confirmed by %s: %s", units.Count(int64(len(confirmed)), "receiver"), strings.Join(confirmed, ", ")))
	}
	if others := addresses[false]; others != nil {
		o.say("heard, but not confirmed: " + strings.Join(others, ", "))
	}
	o.record(record)
}

func (o *output) describePlan(p transport.Plan) string {
	what, cost := fmt.Sprintf("%s, %s", units.Count(p.Files, "file"), units.Size(p.Bytes)), units.Size(p.WireBytes)+" on the wire"
	switch {
	case p.Pipe:
		return fmt.Sprintf("sending the pipe %q to %s, %s", p.Name, p.To, o.protection(p))
	case p.Rounds == transport.Endless:
		cost += " in each round until stopped"
	case p.Rounds > 1:
		cost += fmt.Sprintf(" in %d rounds", p.Rounds)
	}
	if o.toppingUp {
		what = fmt.Sprintf("a top-up of %s for %s", units.Count(p.RecoveryBlocks, "recovery block"), what)
	}
	return fmt.Sprintf("sending %q to %s: %s; %s, %s", p.Name, p.To, what, cost, o.protection(p))
}

func (o *output) protection(p transport.Plan) string {
	if strings.HasPrefix(p.To, "quic:") || o.confirming && strings.HasPrefix(p.To, "udp:") {
		return "and repair on request"
	}
	return "to survive " + o.survives(p)
}

func (o *output) survives(p transport.Plan) string {
	loss := units.Share(p.SurvivesLoss) + " loss"
	if p.SurvivesOutage == 0 {
		return loss
	}
	conjunction := "and"
	if o.eachAlone {
		conjunction = "or"
	}
	return fmt.Sprintf("%s %s a %s outage", loss, conjunction, units.Duration(p.SurvivesOutage))
}

func (o *output) recordPlan(p transport.Plan) {
	o.record(planEvent{
		kind{"plan"}, p.To, p.Name, p.Bytes, p.Files, p.BlockSize, p.Blocks, p.RecoveryBlocks, p.Datagrams, p.WireBytes,
		p.Duration.Seconds(), p.SurvivesLoss, p.SurvivesOutage.Seconds(), max(p.Rounds, 0),
	})
}

// printPlan is the result of the plan command.
func (o *output) printPlan(p transport.Plan) {
	if o.recordPlan(p); o.json {
		return
	}
	cost, takes := "", "not paced"
	if p.Bytes > 0 {
		cost = fmt.Sprintf(", %.3f for each byte of the files", float64(p.WireBytes)/float64(p.Bytes))
	}
	if p.Duration > 0 {
		takes = units.Duration(p.Duration)
	}
	fmt.Fprintf(o.stdout, "Files     %s, %s\n", units.Count(p.Files, "file"), units.Size(p.Bytes))
	fmt.Fprintf(o.stdout, "Blocks    %s of %d bytes, and %s (%s)\n", units.Count(p.Blocks, "block"), p.BlockSize,
		units.Count(p.RecoveryBlocks, "recovery block"), units.Share(float64(p.RecoveryBlocks)/float64(max(p.Blocks, 1))))
	fmt.Fprintf(o.stdout, "Wire      %s in %s%s\n", units.Size(p.WireBytes), units.Count(p.Datagrams, "datagram"), cost)
	fmt.Fprintf(o.stdout, "Time      %s\n", takes)
	fmt.Fprintf(o.stdout, "Survives  %s, in 99.9%% of runs\n", o.survives(p))
}

func (o *output) recordComplete(e transport.Complete) {
	o.record(completeEvent{kind{"complete"}, e.Set.String(), e.Name, e.Files, e.Bytes, e.Blocks, e.BlocksRepaired, e.Margin, losses(e.Losses)})
}

// describeLosses ends in a separator, unless there is nothing to say.
func describeLosses(l transport.Losses) (text string) {
	if l.Datagrams > 0 {
		text = fmt.Sprintf("%s lost on the link, ", units.Share(float64(l.LinkLosses)/float64(l.Datagrams)))
	}
	if l.LocalDrops > 0 {
		text += fmt.Sprintf("%s dropped on this machine, ", units.Count(l.LocalDrops, "datagram"))
	}
	return text
}

const namesShown = 10

var plainWord = regexp.MustCompile(`^\w[\w.-]*$`)

func (o *output) reportIncomplete(e transport.Incomplete) {
	if e.CutOff != "" {
		o.say(fmt.Sprintf("%q is cut off after %d bytes: %s", e.Name, e.Bytes, e.CutOff))
	} else {
		o.say(fmt.Sprintf("%q is incomplete: %s%s short, a top-up of %s", e.Name, describeLosses(e.Losses),
			units.Count(e.BlocksMissing, "block"), units.Share(e.TopUp)))
	}
	if e.IndexMissing {
		o.say("too little of its list of files came, so no file can be rebuilt")
	}
	o.sayNotWhole(e.Missing)
	o.sayCreator(e.Creator)
	o.record(incompleteEvent{
		kind{"incomplete"}, e.Set.String(), e.Name, e.Blocks, e.BlocksMissing, e.TopUp, e.Creator, e.IndexMissing, e.Missing,
		e.Ticket, e.CutOff, e.Bytes, losses(e.Losses),
	})
}

func (o *output) sayNotWhole(paths []string) {
	for _, path := range paths[:min(len(paths), namesShown)] {
		o.say(fmt.Sprintf("not whole: %q", path))
	}
	if more := len(paths) - namesShown; more > 0 {
		o.say(fmt.Sprintf("not whole: %d more", more))
	}
}

func (o *output) sayCreator(creator string) {
	if creator != "" {
		o.say(fmt.Sprintf("it was made by %q", strings.TrimRight(creator, "\x00\r\n ")))
	}
}

func (o *output) adviseOn(e transport.Incomplete) {
	if e.CutOff != "" && e.Staging != "" {
		o.say(fmt.Sprintf("hint: those bytes are in %q", e.Staging))
	} else if e.Staging != "" {
		o.say(fmt.Sprintf("hint: what came stays in %q; run the same send again to add to it", e.Staging))
	}
	if e.Ticket != "" {
		paths := "PATH..."
		if plainWord.MatchString(e.Name) { // a stranger's word must be safe to paste
			paths = e.Name
		}
		o.say("hint: or send only what is lacking, with the same paths and flags as before, to the same URL or to a file:")
		o.say(fmt.Sprintf("hint:   par3send %s --top-up %s --to file:top-up.par3", paths, e.Ticket))
	}
	if e.LocalDrops > e.LinkLosses {
		o.say("hint: this machine fell behind; send at a lower --rate, or receive with more --memory")
	} else if loss := float64(e.LinkLosses) / float64(max(e.Datagrams, 1)); loss > 0.01 && loss < 0.45 {
		o.say(fmt.Sprintf("hint: for a link like this, send with --loss %.0f%% or more", math.Ceil(100*loss)+1))
	}
}
