package receive

import (
	"net"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/packetio"
)

// question passes on an announcement that asks, after its transfer has heard it.
// One that is too new is answered with its refusal.
func (l *loop) question(p packetio.Packet, from net.Addr) {
	c, ok := parseClaim(p)
	if !ok || c.Question.Patience == 0 || from == nil || !l.isWanted(c) || l.imaging.hasLeft() {
		return
	}
	if l.settings.Answers {
		l.answerer.Question(p, c.Announcement, from, needOf(l.roster.bySet[p.Set()], c.Probe.IsRollCall()), l.now.Time)
	} else if !l.warned {
		l.warned = true
		l.warn("a sender asks for confirmation, and will get none: feedback is not allowed here")
	}
}

func needOf(t *transfer.Transfer, isRollCall bool) feedback.Need {
	if t == nil {
		return feedback.Need{}
	}
	losses := t.Losses()
	need := feedback.Need{Missed: losses.LinkLosses + losses.LocalDrops, Loss: losses.Share(), Index: t.HasNamesake}
	switch {
	case t.State() == transfer.Collecting:
		need.Stripes = t.Collection().Deficits()
		need.Index = need.Index || t.Collection().LacksOnlyIndex()
		if data := t.Collection().Data(); data != nil {
			need.Has = data.Inputs() - need.Stripes[0]
			if isRollCall {
				need.Fresh = data.StripesHeld()
			}
		}
	case t.State() == transfer.Claimed && isEarnest(t):
		need.Stalled = true
	case t.State() == transfer.Claimed:
		need.Stripes[0] = int(proofFor(t.Claim()))
	}
	return need
}

// verdictOn says what has become of a sender's run.
func (l *loop) verdictOn(topic feedback.Topic) feedback.Verdict {
	v := l.verdictOnTransfer(topic)
	if l.imaging != nil {
		return l.verdictOnImage(topic, v)
	}
	return v
}

func (l *loop) verdictOnTransfer(topic feedback.Topic) feedback.Verdict {
	id := transfer.RunID(topic)
	t := l.roster.bySet[id.Set]
	f, hasEnded := l.memory.runs.Get(id)
	if hasEnded && f.verdict.Status == body.Confirmed {
		return f.verdict
	}
	if verdict, pipeHasEnded := l.memory.pipes.Get(id.Run); pipeHasEnded {
		return verdict
	}
	if f, hasEnded := l.memory.feeds.Get(id.Run); hasEnded && f.failed != nil {
		return refused(f.failed.Error())
	}
	if p := l.pipes.find(id.Run); p != nil && id.Sequence < p.next { // an earlier receiver wrote it
		return confirmed("")
	}
	switch {
	case hasEnded && (t == nil || !t.HasRun(id)):
		return f.verdict
	case t != nil && (t.State() == transfer.Delivering || t.State() == transfer.Claimed && isEarnest(t)):
		output, mayBlock := l.parts.Output.(sink.Blockable)
		return feedback.Verdict{Status: body.Busy, IsBlocked: mayBlock && output.IsBlocked(l.now.Time)}
	}
	return feedback.Verdict{Status: body.Receiving}
}
