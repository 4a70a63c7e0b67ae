package feedback

import (
	"math"
	"net"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// spareFor returns how many more stripes to ask for, since the repair has its own losses.
// A send that has lost very much was too fast for a while, and its repair will not be.
func spareFor(stripes int, loss float64) uint64 {
	const leastSpare, mostLoss = 1.0 / 16, 0.25
	loss = min(loss, mostLoss)
	// Two standard deviations make another round rare.
	likely := float64(stripes) * loss / (1 - loss)
	return uint64(max(float64(stripes)*leastSpare, likely+2*math.Sqrt(likely))) + 1
}

// An asker is a run whose sender wants answers.
type asker struct {
	topic Topic

	// These are as of the last question.
	from    net.Addr
	dialect packetio.Dialect
	window  time.Duration // if it is zero, every question is answered at once
	room    int           // the size of the question, which no answer exceeds
	heard   time.Time

	reporter reporter

	answer     body.Answer
	unanswered bool      // the sender has not been told this answer
	settled    bool      // the sender has our last word, or has ended
	changed    time.Time // when the status last did
	due        time.Time // when to answer; zero if there is no need
	quietUntil time.Time
}

// ask works out the answer to a question, which came at that time of our clock.
func (k *asker) ask(announced body.Announcement, need Need, arrived time.Duration, now time.Time) {
	k.heard = now
	k.unanswered = true
	if announced.Left == 0 {
		k.settled = true
	}
	k.answer.Has = uint64(need.Has)
	k.answer.WantsIndex = need.Index

	isProbe := announced.Probe.Clock > 0
	if isProbe {
		k.reporter.note(announced, k.answer.Receiver, need.Missed, arrived, now)
		k.answer.Fresh = uint64(need.Fresh)
		k.answer.IsOverrun = k.reporter.isOverrun
	}
	if isProbe || k.window == 0 || k.reporter.probe.Clock == 0 {
		k.answer.Arrived = arrived
	}
	switch {
	case need.Stalled:
	case k.window == 0: // a sender takes any rise for a drop
		k.answer.Heard = announced.Sent
		k.answer.Missed = max(k.answer.Missed, uint64(need.Missed))
	case isProbe || k.reporter.probe.Clock == 0:
		k.answer.Heard = announced.Sent
		k.answer.Missed = uint64(need.Missed)
	}

	k.answer.Wants = [body.Sets]uint64{}
	q := announced.Question
	for set, stripes := range need.Stripes {
		upTo := q.Sent[set] + uint64(stripes)
		// What is promised to another receiver serves this one too.
		if q.Repairing && !announced.Probe.IsRollCall() && stripes > 0 && upTo > q.Promised[set] {
			k.answer.Wants[set] = upTo + spareFor(stripes, need.Loss)
		}
	}
}

func (k *asker) isDone() bool { return k.answer.Status >= body.Confirmed }

// update takes what has become of the transfer.
func (k *asker) update(v Verdict, repeat time.Duration, now time.Time) {
	k.answer.IsBlocked = v.IsBlocked
	if v.Status == k.answer.Status {
		return
	}
	k.answer.Status = v.Status
	k.answer.Reason = v.Reason
	k.answer.Note = v.Note
	k.answer.Wants = [body.Sets]uint64{}
	k.changed = now
	k.quietUntil = now
	if v.Status == body.Busy { // most deliveries are over before that is news
		k.quietUntil = now.Add(repeat / 2)
	}
	if k.isDone() {
		k.unanswered = true
	}
}

func (k *asker) hasNews(now time.Time) bool {
	switch {
	case k.settled || !k.unanswered:
		return false
	case k.window == 0:
		return true
	case k.reporter.isDue(now) && (k.reporter.isNamed || !k.isDone()):
		return true
	case k.answer.Status == body.Receiving:
		return k.answer.Wants != [body.Sets]uint64{}
	}
	return !now.Before(k.quietUntil)
}

// encode returns the answer in no more bytes than the question had, so that
// nobody can use us to amplify traffic.
func (k *asker) encode(clock time.Duration) (datagram []byte, fits bool) {
	answer := k.answer
	answer.Held = clock - answer.Arrived
	if k.isDone() && k.window > 0 { // all of a crowd says this
		answer = body.Answer{
			Run:       answer.Run,
			Receiver:  answer.Receiver,
			Place:     answer.Place,
			Status:    answer.Status,
			Reason:    answer.Reason,
			Note:      answer.Note,
			IsLeaving: answer.IsLeaving,
		}
	}
	excess := packetio.HeaderSize + len(answer.Encode()) - k.room
	if excess > len(answer.Reason) {
		return nil, false
	}
	if excess > 0 {
		answer.Reason = units.Shorten(answer.Reason, len(answer.Reason)-excess)
	}
	return k.dialect.Append(nil, k.topic.Set, body.TypeAnswer, answer.Encode()), true
}
