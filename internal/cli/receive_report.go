package cli

import (
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/transport"
)

// A receiveReporter turns a receiver's events into messages and JSON.
type receiveReporter struct {
	out        *console.Console
	metricsURL string
	keyIsNew   bool // no identity was given
	feeding    bool // which has no end to show progress towards

	keysDiffer bool // traffic has come that our keys did not open
}

func (r *receiveReporter) report(e transport.Event) {
	switch e := e.(type) {
	case transport.Listening:
		r.listening(e)
	case transport.File:
		r.out.Record(fileEvent{Set: e.Set.String(), Path: e.Path, Bytes: e.Bytes, Hash: e.Hash, Signer: e.Signer})
	case transport.Saved:
		r.out.Sayf("saved %q", e.Path)
		r.out.Record(savedEvent{Set: e.Set.String(), Path: e.Path})
	case transport.Mirrored:
		r.out.Sayf("%q is at version %s: %d written, %d deleted", e.Name, e.Version, e.Written, e.Deleted)
		r.out.Record(mirroredEvent{Set: e.Set.String(), Name: e.Name, Version: e.Version, Written: e.Written, Deleted: e.Deleted})
	case transport.Behind:
		r.out.Say("behind: " + e.Message)
		sayHints(r.out, []string{"send it again with: --since " + e.Version})
		r.out.Record(behindEvent{Set: e.Set.String(), Name: e.Name, Version: e.Version, Message: e.Message})
	case transport.Complete:
		r.out.EndProgress(e.Set, "")
		r.complete(e)
	case transport.Incomplete:
		r.out.EndProgress(e.Set, "")
		reportIncomplete(r.out, e)
		sayHints(r.out, completionHints(e))
		sayHints(r.out, protectionHints(e))
	case transport.Refused:
		r.out.EndProgress(e.Set, "")
		r.refused(e)
	case transport.Missed:
		r.missed(e)
	case transport.Progress:
		if !r.feeding {
			reportCommon(r.out, e)
		}
	case transport.Warning:
		if keyFlagFor(e.Err) != "" {
			r.keysDiffer = true
		}
		reportCommon(r.out, e)
	default:
		reportCommon(r.out, e)
	}
}

func (r *receiveReporter) listening(e transport.Listening) {
	if e.Interface == "" {
		r.out.Sayf("listening on %s", e.URL)
	} else {
		r.out.Sayf("listening on %s (%s)", e.URL, e.Interface)
	}
	if e.Key != "" && r.keyIsNew {
		r.out.Sayf("the key of this run is %s; pin it with: par3send PATH... --to %s --trust %[1]s", e.Key, e.URL)
		r.out.Say("for a key that lasts, run 'par3recv keygen receiver' and add --identity receiver.key")
	}
	if r.metricsURL != "" {
		r.out.Say("metrics are at " + r.metricsURL)
	}
	r.out.Record(listeningEvent{URL: e.URL, Interface: e.Interface, Key: e.Key, Metrics: r.metricsURL})
}

func (r *receiveReporter) complete(e transport.Complete) {
	what := units.Count(e.Files, "file")
	if e.Feed {
		what = units.Count(e.Messages, "message")
	}
	r.out.Sayf("received %q: %s, %s, verified; %s%s of %s repaired", e.Name, what,
		units.Size(e.Bytes), describeLosses(e.Losses), humanize.Comma(e.BlocksRepaired), units.Count(e.Blocks, "block"))
	if e.Executables > 0 {
		r.out.Sayf("its sender has marked %s as executable", units.Count(e.Executables, "file"))
	}
	r.out.Record(completeEvent{
		Set:            e.Set.String(),
		Name:           e.Name,
		Files:          e.Files,
		Bytes:          e.Bytes,
		Blocks:         e.Blocks,
		BlocksRepaired: e.BlocksRepaired,
		Margin:         e.Margin,
		losses:         losses(e.Losses),
		Hash:           e.Hash,
		Signer:         e.Signer,
		Feed:           e.Feed,
		Messages:       e.Messages,
	})
}

func (r *receiveReporter) missed(e transport.Missed) {
	missed := missedEvent{Name: e.Name, Transfers: e.Transfers, Messages: e.Messages, Message: e.Message}
	if e.Files != nil {
		missed.Files = e.Files.Paths
		missed.FileCount = e.Files.Count
		missed.FilesPartial = e.Files.Partial
	}
	r.out.Say("missed: " + e.Message)
	r.out.Record(missed)
}

func (r *receiveReporter) refused(e transport.Refused) {
	refusal := messageEvent{kind: "refused", Message: nameFlags(e.Message, e.Err)}
	if errors.Is(e.Err, transport.ErrUnsigned) {
		refusal.Message += "; its sender needs --identity"
	}
	if e.Set != (packetio.SetID{}) {
		refusal.Set = e.Set.String()
	}
	if e.Key != "" {
		refusal.Hints = []string{"if that sender is yours, add: --trust " + e.Key}
	}
	r.out.Say("refused: " + refusal.Message)
	sayHints(r.out, refusal.Hints)
	r.out.Record(refusal)
}
