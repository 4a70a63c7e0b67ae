package feedback

import (
	"net"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/packetio"
)

// spareStripes is for the repair's own losses: one more stripe for so many.
const spareStripes = 16

// An asker is a run whose sender wants answers.
type asker struct {
	topic Topic

	// These are as of the last question.
	from    net.Addr
	dialect packetio.Dialect
	window  time.Duration // if it is zero, every question is answered at once
	room    int           // the size of the question, which no answer exceeds
	heard   time.Time

	answer     body.Answer
	unanswered bool      // the sender has not been told this answer
	settled    bool      // the sender has our last word, or has ended
	changed    time.Time // when the status last did
	due        time.Time // when to answer; zero if there is no need
	quietUntil time.Time
}

// ask works out the answer to a question.
func (k *asker) ask(announced body.Announcement, need Need, now time.Time) {
	k.heard = now
	k.unanswered = true
	if announced.Left == 0 {
		k.settled = true
	}
	if k.window == 0 && !need.Stalled {
		k.answer.Heard = announced.Sent
		k.answer.Missed = max(k.answer.Missed, uint64(need.Missed))
	}

	k.answer.Wants = [body.Sets]uint64{}
	q := announced.Question
	for set, stripes := range need.Stripes {
		upTo := q.Sent[set] + uint64(stripes)
		// What is promised to another receiver serves this one too.
		if q.Repairing && stripes > 0 && upTo > q.Promised[set] {
			k.answer.Wants[set] = upTo + uint64(stripes/spareStripes+1)
		}
	}
}

func (k *asker) isDone() bool { return k.answer.Status >= body.Confirmed }

// update takes what has become of the transfer.
func (k *asker) update(v Verdict, repeat time.Duration, now time.Time) {
	if v.Status == k.answer.Status {
		return
	}
	k.answer.Status = v.Status
	k.answer.Reason = v.Reason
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
	case k.answer.Status == body.Receiving:
		return k.answer.Wants != [body.Sets]uint64{}
	}
	return !now.Before(k.quietUntil)
}

// encode returns the answer in no more bytes than the question had, so that
// nobody can use us to amplify traffic.
func (k *asker) encode() (datagram []byte, fits bool) {
	answer := k.answer
	excess := packetio.HeaderSize + len(answer.Encode()) - k.room
	if excess > len(answer.Reason) {
		return nil, false
	}
	if excess > 0 {
		answer.Reason = units.Shorten(answer.Reason, len(answer.Reason)-excess)
	}
	return k.dialect.Append(nil, k.topic.Set, body.TypeAnswer, answer.Encode()), true
}
