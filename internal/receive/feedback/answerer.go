// Package feedback answers the senders that ask. It says only what a sender does
// not know yet, after a random delay, so that a crowd of receivers stays quiet. Only a
// receiver that a probe names, because the sender goes by its pace, answers at once.
package feedback

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// maxAskers bounds the runs that are answered at once. One that has to make room
// is taken up again with its next question.
const maxAskers = 4096

// Timers are the answerer's share of the receiver's.
type Timers struct {
	// LongestWindow bounds the delay that a sender may ask for.
	LongestWindow time.Duration
	// Repeat is the time between answers that say the same.
	Repeat time.Duration
	// Silence is how long a sender may be silent before it is taken to have gone.
	Silence time.Duration
	// LongestLinger bounds how long a receiver that is done waits for a receipt.
	LongestLinger time.Duration
	// Forget is how long a silent sender may still be told of an outcome.
	Forget time.Duration
}

// Options configure an Answerer.
type Options struct {
	// Place is the same for one directory on one machine.
	Place  uint64
	Timers Timers
	Random *rand.Rand
	// Reply is that of the link.
	Reply func(to net.Addr, datagram []byte) error
	// Amend, if set, may add to an answer as it leaves.
	Amend func(Topic, *body.Answer)
	// OnWarning is told of the first answer that cannot be sent.
	OnWarning func(message string)
}

// A Topic is what a sender asks about: one sending of a set.
type Topic struct {
	Set           packetio.SetID
	Run, Sequence uint64
}

// A Need is what a transfer still lacks when a question comes.
type Need struct {
	// Stripes are those that each of its sets needs.
	Stripes [body.Sets]int
	// Has is how many stripes its data needs no more, and Fresh the first from which on it holds none.
	Has, Fresh int
	// Missed counts its datagrams that never came, and Loss is their share.
	Missed int64
	Loss   float64
	// Stalled says that no blocks can be taken now, so a sender that can wait should.
	Stalled bool
	// Index is as WantsIndex in [body.Answer].
	Index bool
}

// A Verdict is what has become of a transfer.
type Verdict struct {
	Status body.Status
	// Reason says why it was refused, or what was left out of one that is confirmed.
	Reason string
	// Note is as in [body.Answer].
	Note string
	// IsBlocked says that it is busy only because its output takes nothing.
	IsBlocked bool
}

// An Answerer is a state machine, for one goroutine. The time is passed in.
type Answerer struct {
	options Options
	id      uint64
	epoch   time.Time // of the clock that answers tell
	askers  []*asker  // in the order in which they first asked, so that a seed replays
	byTopic map[Topic]*asker
	warned  bool
}

// New returns an Answerer with an ID of its own.
func New(o Options, now time.Time) *Answerer {
	return &Answerer{options: o, epoch: now.Add(-time.Microsecond), id: o.Random.Uint64(), byTopic: map[Topic]*asker{}}
}

// Question takes an announcement that asks, and the packet that it came in.
func (a *Answerer) Question(p packetio.Packet, announced body.Announcement, from net.Addr, need Need, now time.Time) {
	topic := Topic{Set: p.Set(), Run: announced.Run, Sequence: announced.Sequence}
	k := a.byTopic[topic]
	if k == nil {
		k = a.add(topic, now)
	}
	k.from = from
	k.dialect = p.Dialect()
	k.room = len(p.Bytes())
	k.window = min(max(announced.Question.Window, announced.Probe.Spread), a.options.Timers.LongestWindow)
	k.ask(announced, need, now.Sub(a.epoch), now)
}

func (a *Answerer) add(topic Topic, now time.Time) *asker {
	if len(a.askers) >= maxAskers {
		stalest := slices.MinFunc(a.askers, func(x, y *asker) int { return x.heard.Compare(y.heard) })
		a.forget(func(k *asker) bool { return k == stalest })
	}
	k := &asker{
		topic:   topic,
		answer:  body.Answer{Run: topic.Run, Receiver: a.id, Place: a.options.Place},
		changed: now,
	}
	a.askers = append(a.askers, k)
	a.byTopic[topic] = k
	return k
}

func (a *Answerer) forget(chosen func(*asker) bool) {
	a.askers = slices.DeleteFunc(a.askers, func(k *asker) bool {
		if !chosen(k) {
			return false
		}
		delete(a.byTopic, k.topic)
		return true
	})
}

// Receipt takes a packet in which a sender may acknowledge our last word.
func (a *Answerer) Receipt(p packetio.Packet) {
	receipt, err := body.ParseReceipt(p)
	if err != nil || !slices.Contains(receipt.Receivers, a.id) {
		return
	}
	for _, k := range a.askers {
		if k.topic.Set == p.Set() && k.topic.Run == receipt.Run && k.isDone() {
			k.settled = true
		}
	}
}

// Send gives the answers that are due. It returns when the next one is, or zero.
func (a *Answerer) Send(now time.Time, verdictOn func(Topic) Verdict) (next time.Time) {
	timers := a.options.Timers
	a.forget(func(k *asker) bool {
		silence := now.Sub(k.heard)
		return silence > timers.Forget || k.settled && silence > timers.Silence
	})
	for _, k := range a.askers {
		k.update(verdictOn(k.topic), timers.Repeat, now)
		if !k.hasNews(now) {
			k.due = time.Time{}
			continue
		}
		if k.reporter.isNamed {
			k.due = now
		} else if k.due.IsZero() {
			k.due = now.Add(time.Duration(k.reporter.delay(a.options.Random.Float64()) * float64(k.window)))
		}
		if !k.due.After(now) {
			a.reply(k, now)
		} else if next.IsZero() || k.due.Before(next) {
			next = k.due
		}
	}
	return next
}

func (a *Answerer) reply(k *asker, now time.Time) {
	k.unanswered = false
	k.due = time.Time{}
	k.quietUntil = now.Add(k.window + a.options.Timers.Repeat)
	k.reporter.noteAnswer(now)
	if a.options.Amend != nil {
		a.options.Amend(k.topic, &k.answer)
	}
	datagram, fits := k.encode(now.Sub(a.epoch))
	if !fits {
		return
	}
	err := a.options.Reply(k.from, datagram)
	isConnection := k.window == 0 // one that broke is its sender's to mend
	if err != nil && !isConnection && !a.warned {
		a.warned = true
		a.options.OnWarning(fmt.Sprintf("cannot answer the sender at %v: %v", k.from, err))
	}
}

// IsAwaited reports whether a sender may still be waiting for our last word. That
// is not for ever: our answers may have no way back.
func (a *Answerer) IsAwaited(now time.Time) bool {
	timers := a.options.Timers
	return slices.ContainsFunc(a.askers, func(k *asker) bool {
		stillAsks := now.Sub(k.heard) < timers.Silence+k.window
		mayLackIt := stillAsks || k.unanswered
		return k.isDone() && !k.settled && mayLackIt && now.Sub(k.changed) < timers.LongestLinger
	})
}
