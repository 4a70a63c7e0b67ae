package transport

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// An answerer gives a session's feedback. It says only what a sender does not
// know yet, after a random delay, so that a crowd of receivers stays quiet.
type answerer struct {
	link      *listener
	emit      func(Event)
	name      string // of the transfers that are wanted, if not all are
	id, place uint64
	askers    map[runID]*asker
	timer     *time.Timer // fires when an answer is due
	warned    bool
}

// An asker is a run whose sender wants answers.
type asker struct {
	from    net.Addr
	dialect packetio.Dialect
	window  time.Duration
	room    int // the size of the question, which no answer exceeds
	heard   time.Time

	answer     body.Answer // as of the last question
	unanswered bool        // that question is
	since      time.Time   // when the status last changed
	due, quiet time.Time   // when to answer, if it is to be; and not before when
	settled    bool        // the sender has our last word, or has ended
}

const (
	maxAskers     = 1024
	longestWindow = 5 * time.Second

	// repeatAfter is the time between answers that say the same.
	repeatAfter = 500 * time.Millisecond

	// A receiver that is done stays for the sender's receipt while it hears
	// questions, but not for ever: its answers may have no way back.
	lingerSilence, longestLinger = 2 * time.Second, 15 * time.Second
)

func newAnswerer(d *deliverer, l *listener) *answerer {
	host, _ := os.Hostname()
	dir, _ := filepath.Abs(cmp.Or(d.Out, d.Save))
	place := fnv.New32a()
	fmt.Fprint(place, host, "\x00", dir)
	return &answerer{link: l, emit: d.emit, name: d.Name, id: rand.Uint64(), place: uint64(place.Sum32()), askers: map[runID]*asker{}, timer: time.NewTimer(0)}
}

// question takes an announcement after its transfer, which may be nil, has.
func (a *answerer) question(p packetio.Packet, from net.Addr, t *incoming, now time.Time) {
	announced, _ := body.ParseAnnouncement(p) // one that is too new is answered with a refusal
	q, id := announced.Question, runID{p.Set(), announced.Run, announced.Sequence}
	if q.Patience == 0 || from == nil || a.name != "" && announced.Label != a.name {
		return
	}
	if !a.link.answers {
		a.warnOnce("a sender asks for confirmation, and will get none: feedback is not allowed here")
		return
	}
	k := a.askers[id]
	if k == nil {
		if len(a.askers) >= maxAskers {
			return
		}
		k = &asker{answer: body.Answer{Run: id.run, Receiver: a.id, Place: a.place}, since: now}
		a.askers[id] = k
	}
	k.from, k.dialect, k.window, k.room, k.heard = from, p.Dialect(), min(q.Window, longestWindow), len(p.Bytes()), now
	k.unanswered, k.settled, k.answer.Wants = true, k.settled || announced.Left == 0, [body.Sets]uint64{}
	if k.window == 0 {
		k.answer.Heard = announced.Sent
	}
	if t == nil || t.delivering {
		return
	}
	if k.window == 0 {
		k.answer.Missed = uint64(t.losses.LinkLosses + t.losses.LocalDrops)
	}
	for i, deficit := range t.deficits() {
		// What is promised to another receiver serves this one too. The margin
		// is for the repair's own losses.
		if need := q.Sent[i] + uint64(deficit); q.Repairing && deficit > 0 && need > q.Promised[i] {
			k.answer.Wants[i] = need + uint64(deficit/16+1)
		}
	}
}

func (a *answerer) warnOnce(message string) {
	if !a.warned {
		a.warned = true
		a.emit(Warning{Message: message})
	}
}

func (a *answerer) receipt(p packetio.Packet) {
	if r, err := body.ParseReceipt(p); err == nil && slices.Contains(r.Receivers, a.id) {
		for id, k := range a.askers {
			k.settled = k.settled || id.set == p.Set() && id.run == r.Run && k.isDone()
		}
	}
}

func (k *asker) isDone() bool { return k.answer.Status >= body.Confirmed }

// send gives the answers that are due, and sets the timer for the next.
func (a *answerer) send(now time.Time, status func(runID) (body.Status, string)) {
	var next time.Time
	for id, k := range a.askers {
		if now.Sub(k.heard) > time.Minute {
			delete(a.askers, id)
			continue
		}
		current, refusal := status(id)
		switch k.update(current, refusal, now); {
		case !k.hasNews(now):
			k.due = time.Time{}
		case k.due.IsZero():
			k.due = now.Add(rand.N(k.window + 1))
		}
		if !k.due.IsZero() && !k.due.After(now) {
			a.reply(id, k, now)
		}
		if !k.due.IsZero() && (next.IsZero() || k.due.Before(next)) {
			next = k.due
		}
	}
	if !next.IsZero() {
		a.timer.Reset(next.Sub(now))
	}
}

func (k *asker) update(status body.Status, refusal string, now time.Time) {
	if status == k.answer.Status {
		return
	}
	k.answer.Status, k.answer.Reason, k.answer.Wants = status, refusal, [body.Sets]uint64{}
	k.since, k.quiet = now, now
	if status == body.Busy { // most deliveries are over before that is news
		k.quiet = now.Add(repeatAfter / 2)
	}
	k.unanswered = k.unanswered || k.isDone()
}

func (k *asker) hasNews(now time.Time) bool {
	switch {
	case k.settled || !k.unanswered:
		return false
	case k.window == 0:
		return true
	case k.answer.Status == body.Receiving:
		return k.answer.Wants != [body.Sets]uint64{}
	}
	return !now.Before(k.quiet)
}

func (a *answerer) reply(id runID, k *asker, now time.Time) {
	k.unanswered, k.due, k.quiet = false, time.Time{}, now.Add(k.window+repeatAfter)
	answer := k.answer
	if excess := packetio.HeaderSize + len(answer.Encode()) - k.room; excess > 0 {
		if excess > len(answer.Reason) {
			return
		}
		answer.Reason = shorten(answer.Reason, len(answer.Reason)-excess)
	}
	err := a.link.Reply(k.from, k.dialect.Append(nil, id.set, body.TypeAnswer, answer.Encode()))
	if err != nil && k.window > 0 { // a connection that broke is its sender's to mend
		a.warnOnce(fmt.Sprintf("cannot answer the sender at %v: %v", k.from, err))
	}
}

// shorten cuts out the middle, since a message ends with its cause.
func shorten(message string, size int) string {
	const gap = "..."
	if len(message) <= size {
		return message
	} else if size < len(gap) {
		return ""
	}
	start := (size - len(gap)) / 2
	return message[:start] + gap + message[len(message)-(size-len(gap)-start):]
}

// linger reports whether a sender may still be waiting for our last word.
func (a *answerer) linger(now time.Time) bool {
	for _, k := range a.askers {
		if k.isDone() && !k.settled && now.Sub(k.heard) < lingerSilence+k.window && now.Sub(k.since) < longestLinger {
			return true
		}
	}
	return false
}
