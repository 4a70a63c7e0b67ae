package cli

import (
	"fmt"
	"strings"

	"github.com/par3cast/par3cast/internal/cli/console"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// namesShown is how many files of a list are named to people. Events have them all.
const namesShown = 10

// reportCommon words the events that both a sender and a receiver have.
func reportCommon(out *console.Console, e transport.Event) {
	switch e := e.(type) {
	case transport.LinkDown:
		out.Say("link down: " + e.Message)
		out.Record(messageEvent{kind: "link_down", Message: e.Message})
	case transport.LinkUp:
		out.Say("link up: " + e.Message)
		out.Record(messageEvent{kind: "link_up", Message: e.Message})
	case transport.Warning:
		warn(out, nameFlags(e.Message, e.Err), warningHints(e.Err)...)
	case transport.Progress:
		out.Progress(e)
	}
}

func warn(out *console.Console, message string, hints ...string) {
	out.Say("warning: " + message)
	sayHints(out, hints)
	out.Record(messageEvent{kind: "warning", Message: message, Hints: hints})
}

func reportError(out *console.Console, err error) {
	message := nameFlags(err.Error(), err)
	out.Say(message)
	sayHints(out, hintsOf(err))
	out.Record(messageEvent{kind: "error", Message: message, Hints: hintsOf(err)})
}

func sayHints(out *console.Console, hints []string) {
	for _, hint := range hints {
		out.Say("hint: " + hint)
	}
}

// reportIncomplete serves a transfer, and a set that is beyond repair.
func reportIncomplete(out *console.Console, e transport.Incomplete) {
	switch {
	case e.Behind: // which has been said
	case e.Feed:
		out.Sayf("the feed %q has ended after %s: %s", e.Name, units.Count(e.Messages, "message"), e.CutOff)
	case e.Image && e.IndexMissing:
		out.Sayf("the image %q is incomplete: %s, and its list has not come", e.Name, e.CutOff)
	case e.Image:
		out.Sayf("the image %q is incomplete: %s, when %s of it was right", e.Name, e.CutOff, units.Size(e.Bytes))
	case e.CutOff != "":
		out.Sayf("%q is cut off after %d bytes: %s", e.Name, e.Bytes, e.CutOff)
	default:
		out.Sayf("%q is incomplete: %s%s short, a top-up of %s",
			e.Name, describeLosses(e.Losses), units.Count(e.BlocksMissing, "block"), units.Share(e.TopUp))
	}
	if e.IndexMissing && !e.Image {
		out.Say("too little of its list of files came, so no file can be rebuilt")
	}
	sayNotWhole(out, e.Missing)
	sayCreator(out, e.Creator)
	out.Record(incompleteEvent{
		Set:           e.Set.String(),
		Name:          e.Name,
		Blocks:        e.Blocks,
		BlocksMissing: e.BlocksMissing,
		TopUp:         e.TopUp,
		Creator:       e.Creator,
		IndexMissing:  e.IndexMissing,
		Missing:       e.Missing,
		Ticket:        e.Ticket,
		CutOff:        e.CutOff,
		Bytes:         e.Bytes,
		losses:        losses(e.Losses),
		Outage:        e.Outage.Seconds(),
		Behind:        e.Behind,
		Image:         e.Image,
		Feed:          e.Feed,
		Messages:      e.Messages,
	})
}

// describeLosses ends in a separator, unless there is nothing to say.
func describeLosses(l transport.Losses) string {
	var text string
	if l.Datagrams > 0 {
		text = fmt.Sprintf("%s lost on the link, ", units.Share(float64(l.LinkLosses)/float64(l.Datagrams)))
	}
	if l.LocalDrops > 0 {
		text += fmt.Sprintf("%s dropped on this machine, ", units.Count(l.LocalDrops, "datagram"))
	}
	return text
}

func sayNotWhole(out *console.Console, paths []string) { sayEach(out, "not whole", paths) }

func sayCreator(out *console.Console, creator string) {
	if creator != "" {
		out.Sayf("it was made by %q", strings.TrimRight(creator, "\x00\r\n "))
	}
}
