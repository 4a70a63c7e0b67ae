package receive

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/image"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

// imaging is the one image that a receiver is for. Its list and its groups of extents are
// transfers, which have no outcomes of their own: the image has one for them all.
type imaging struct {
	copy *image.Copy

	id             uint64 // zero until one is announced
	heard          time.Time
	run            uint64 // that was heard last
	senderHasEnded bool
	asked          time.Time // zero unless a sender has wanted answers
	total          report.Complete
	// questions has the latest sendings that asked, and what each is of.
	questions *bounded.Cache[feedback.Topic, body.Repeat]

	hasEnded       bool
	refusal        error
	told           int // how often a sender was told the outcome
	hasWarnedOther bool
}

// timesTold is how many answers carry the outcome before a receiver leaves. The first may have no listener.
const timesTold = 5

func newImaging(c *image.Copy) *imaging {
	const openAtOnce = 256
	return &imaging{copy: c, questions: bounded.NewCache[feedback.Topic, body.Repeat](openAtOnce), total: report.Complete{Files: 1, Margin: 1}}
}

// news is nil without an image.
func (m *imaging) news() <-chan struct{} {
	if m == nil {
		return nil
	}
	return m.copy.News()
}

// hasBegun reports whether there is an image, and its list has come.
func (m *imaging) hasBegun() bool { return m != nil && m.copy.State().Image != 0 }

// hearImage takes an announcement, and reports whether it is of our image. Another takes its
// place only when that has fallen silent.
func (l *loop) hearImage(c transfer.Claim) (isOurs bool) {
	m := l.imaging
	if m.id != c.Repeat.Image && m.id != 0 && (m.hasEnded || !m.senderHasEnded && l.now.Time.Sub(m.heard) < otherImageAfter) {
		if !m.hasWarnedOther && !m.hasEnded {
			m.hasWarnedOther = true
			l.warn(fmt.Sprintf("another image, %q, is passed over while %q is being sent", c.Label, m.total.Name))
		}
		return false
	}
	if m.id != c.Repeat.Image {
		m.total.Name = c.Label
	}
	m.id = c.Repeat.Image
	m.heard = l.now.Time
	if c.Left != 0 || m.run != c.Run { // a last word may come after the farewell
		m.senderHasEnded = false
	}
	m.run = c.Run
	if c.Question.Patience > 0 && l.settings.Answers {
		m.asked = l.now.Time
		m.questions.Put(feedback.Topic(c.RunID()), c.Repeat)
	}
	return true
}

func (m *imaging) hearHeartbeat(c transfer.Claim, now time.Time) {
	if m == nil || m.id == 0 || c.Run != m.run {
		return
	}
	m.heard = now
	m.senderHasEnded = c.Left == 0
}

func (m *imaging) needs(c transfer.Claim) bool {
	s := m.copy.State()
	switch {
	case m.hasEnded:
		return false
	case s.Image != c.Repeat.Image: // the list may yet come before this is whole
		return true
	case c.Repeat.IsList():
		return false
	}
	return m.copy.MayLack(image.Range{First: int(min(c.Repeat.First, math.MaxInt32)), End: int(min(c.Repeat.End, math.MaxInt32))})
}

// imagePartEnded gives the ending of a list or a group to the image.
func (l *loop) imagePartEnded(t *transfer.Transfer, e ending) {
	m := l.imaging
	switch part := e.outcome.(type) {
	case report.Complete:
		m.total.Blocks += part.Blocks
		m.total.BlocksRepaired += part.BlocksRepaired
		m.total.Margin = min(m.total.Margin, part.Margin)
		m.total.Losses = m.total.Losses.Plus(part.Losses)
		if t.Claim().Repeat.IsList() { // its label may be signed
			m.total.Name = part.Name
			m.total.Signer = part.Signer
		}
	case report.Incomplete:
		m.total.Losses = m.total.Losses.Plus(part.Losses)
	case report.Refused:
		_, isContent := errors.AsType[transfer.ContentError](e.refusal)
		switch mayBeAStrangers := isContent || isAboutClaims(e.refusal); {
		case !mayBeAStrangers:
			l.refuseImage(e.refusal)
		case !m.hasBegun():
			l.report(t.ID, e, t.Refusal, true)
		case t.Refusal == nil:
			l.parts.Emit(report.Warning{Message: part.Message, Err: part.Err})
		}
	}
}

// judgeImage gives the image its outcome, if that is due.
func (l *loop) judgeImage() {
	m := l.imaging
	if m == nil || m.hasEnded || m.id == 0 {
		return
	}
	s := m.copy.State()
	isAtWork := l.roster.delivering > 0 || !s.IsIdle && s.Phase != image.AwaitsList
	switch {
	case s.Failure != nil:
		l.refuseImage(s.Failure)
	case s.Phase == image.Done && !l.line.isBusy():
		m.total.Set = report.PipeID(s.Image)
		m.total.Bytes = s.Size
		l.endImage(ending{outcome: m.total})
	case isAtWork: // what it has may yet be enough
	case l.input.end != nil && l.roster.isEmpty(), l.now.Time.Sub(m.heard) >= cmp.Or(l.settings.Timeout, endlessSilence):
		l.cutImageOff("its sender is no longer heard")
	case m.senderHasEnded && l.now.Time.Sub(m.heard) >= 2*finalGrace && !l.parts.Traits.Waits:
		l.cutImageOff("its sender has ended")
	}
}

func (l *loop) refuseImage(why error) {
	m := l.imaging
	if m.hasEnded {
		return
	}
	m.refusal = why
	message := fmt.Sprintf("cannot receive the image %q: %v", m.total.Name, why)
	l.endImage(ending{outcome: report.Refused{Set: report.PipeID(m.id), Message: message, Err: why}, failure: refusedError(why)})
}

func (l *loop) cutImageOff(why string) {
	m := l.imaging
	s := m.copy.State()
	m.refusal = errors.New(why)
	l.endImage(shortfall(report.Incomplete{
		Set:          report.PipeID(m.id),
		Name:         m.total.Name,
		Blocks:       m.total.Blocks,
		Losses:       m.total.Losses,
		IndexMissing: s.Image != m.id,
		CutOff:       why,
		Bytes:        s.RightBytes,
		Image:        true,
	}, transfer.KeepNothing))
}

// stopImage gives an image that is under way its outcome.
func (l *loop) stopImage() {
	if m := l.imaging; m != nil && m.id != 0 && !m.hasEnded {
		l.cutImageOff("the receiver was stopped")
	}
}

func (l *loop) endImage(e ending) {
	l.imaging.hasEnded = true
	l.hasEnough = true
	l.report(report.PipeID(l.imaging.id), e, nil, true)
}

// owesAnswer reports whether a sender that asks is yet to learn the outcome.
func (m *imaging) owesAnswer(now time.Time) bool {
	return m != nil && m.hasEnded && m.told < timesTold && !m.senderHasEnded && now.Sub(m.asked) < otherImageAfter
}

// hasLeft reports whether no further question is to be answered.
func (m *imaging) hasLeft() bool { return m != nil && m.told >= timesTold }

// subjectOf reports whether a question is about the present image, and then whether about its list.
func (m *imaging) subjectOf(topic feedback.Topic) (isList, isOurs bool) {
	part, isKnown := m.questions.Get(topic)
	return part.IsList(), isKnown && part.Image == m.id
}

// verdictOnImage amends what has become of a list or a group. A group counts as confirmed once it
// is whole and there is room for the next, so that the link is busy while it is written.
func (l *loop) verdictOnImage(topic feedback.Topic, v feedback.Verdict) feedback.Verdict {
	m := l.imaging
	isList, isOurs := m.subjectOf(topic)
	t := l.roster.bySet[topic.Set]
	isWhole := t != nil && t.State() == transfer.Delivering
	switch {
	case !isOurs:
	case m.refusal != nil:
		return refused(m.refusal.Error())
	case isList && v.Status == body.Confirmed && l.roster.delivering > 0: // what it lacks is about to change
		return feedback.Verdict{Status: body.Busy}
	case !isList && isWhole && l.settings.Site.Memory.Left() >= roomForAGroup:
		return confirmed("")
	}
	return v
}

// roomForAGroup is what the largest group takes while it is collected.
const roomForAGroup = image.GroupBytes + image.GroupBytes/4

// describe adds to an answer how the image stands.
func (m *imaging) describe(topic feedback.Topic, a *body.Answer) {
	if m == nil || a.Status < body.Confirmed {
		return
	}
	isList, isOurs := m.subjectOf(topic)
	if !isOurs {
		return
	}
	if m.hasEnded {
		m.told++
	}
	s := m.copy.State()
	switch {
	case a.Status == body.Refused:
		return
	case s.Image != m.id:
		s.Status = image.Status{Work: s.Work}
	case s.Phase == image.Done && !m.hasEnded:
		s.Phase = image.Verifying
	case isList:
		s.Lacks = m.copy.Lacks()
	}
	a.Note = s.Encode()
	a.IsLeaving = s.Phase == image.Done
}

func (m *imaging) progress() (p report.Progress, isUnderWay bool) {
	if m == nil || !m.hasBegun() {
		return p, false
	}
	s := m.copy.State()
	return report.Progress{Set: report.PipeID(s.Image), Name: m.total.Name, Done: s.RightBytes, Total: s.Size, Loss: m.total.Losses.Share(), Left: -1}, true
}
