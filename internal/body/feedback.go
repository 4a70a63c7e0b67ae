package body

import (
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// Sets is the number of sets that a transfer can have: its own and its index's.
const Sets = 2

// MostLookedUp is the most files for which a receiver looks whether it has them already.
const MostLookedUp = 64

// A Question is the part of an announcement that asks receivers to answer.
//
// It counts repair in stripes, of one block for each cohort. Stripes are numbered
// from a set's first Data packet on, so an answer means the same however late or
// often it comes.
type Question struct {
	// Patience is how long the sender waits without progress. Zero asks nothing.
	Patience time.Duration
	// Window is the longest random delay before an answer. If it is zero, every
	// announcement is answered at once.
	Window time.Duration

	// Sent and Promised hold once Repairing is set, when all that was planned has left.
	Repairing      bool
	Sent, Promised [Sets]uint64
}

// A Status is what a receiver has made of a transfer.
type Status uint64

// The statuses.
const (
	Receiving Status = iota
	Busy             // it has enough, and is decoding or placing the files
	Confirmed        // the files are verified and in place
	Refused
)

// An Answer is a receiver's feedback.
type Answer struct {
	Run      uint64
	Receiver uint64 // random, and new each time a receiver starts
	Place    uint64 // the same for one directory on one machine
	Status   Status
	Wants    [Sets]uint64 // the stripe up to which it asks for repair, or 0
	Reason   string       // for a refusal
	// Note is for the sender's mode: the version of a mirror, or how an image stands.
	Note string
	// IsLeaving says that it has all that it wants of the series, and will answer no more.
	IsLeaving bool

	// Heard is the Sent of the last probe, or of a question without a window. Missed is
	// how many of those datagrams never came.
	Heard, Missed uint64

	// The rest is from receivers that know probes, and only until they have ended.

	// Arrived is when that announcement came, by the receiver's clock; it is never zero.
	// Held is how long before the answer that was.
	Arrived, Held time.Duration
	// Has is how many stripes it needs no more, of those that the set takes.
	Has uint64
	// Fresh, in a roll call, is the stripe from which on it holds nothing.
	Fresh uint64
	// IsOverrun says that it waits or loses more than the probe allows.
	IsOverrun bool
	// IsBlocked says that it is busy only because its output takes nothing.
	IsBlocked bool
	// WantsIndex says that it may be able to finish without the rest of the blocks. The index
	// of a large set would otherwise come after those.
	WantsIndex bool
}

// The tags of an answer.
const (
	tagAnswerRun  = 1 | mustUnderstand
	tagReceiver   = 2 | mustUnderstand
	tagPlace      = 3
	tagStatus     = 4 | mustUnderstand
	tagWants      = 5
	tagIndexWants = 6
	tagHeard      = 7
	tagMissed     = 8
	tagReason     = 10
	tagArrived    = 11 // microseconds
	tagHeld       = 12 // microseconds
	tagHas        = 13
	tagFresh      = 14
	tagOverrun    = 15
	tagBlocked    = 16
	tagNote       = 17
	tagLeaving    = 18
	tagWantsIndex = 19
)

// A wireAnswer is an Answer as numbers.
type wireAnswer struct {
	Answer
	arrived, held, overrun, blocked, leaving, wantsIndex uint64
}

func (a *wireAnswer) numbers() []numberField {
	return []numberField{
		{tagAnswerRun, &a.Run}, {tagReceiver, &a.Receiver}, {tagPlace, &a.Place}, {tagStatus, (*uint64)(&a.Status)},
		{tagWants, &a.Wants[0]}, {tagIndexWants, &a.Wants[1]}, {tagHeard, &a.Heard}, {tagMissed, &a.Missed},
		{tagArrived, &a.arrived}, {tagHeld, &a.held}, {tagHas, &a.Has}, {tagFresh, &a.Fresh}, {tagOverrun, &a.overrun},
		{tagBlocked, &a.blocked}, {tagLeaving, &a.leaving}, {tagWantsIndex, &a.wantsIndex},
	}
}

// Encode returns the shortest body, for many receivers may answer.
func (a Answer) Encode() []byte {
	wire := wireAnswer{
		Answer:     a,
		arrived:    microseconds(a.Arrived),
		held:       microseconds(a.Held),
		overrun:    number(a.IsOverrun),
		blocked:    number(a.IsBlocked),
		leaving:    number(a.IsLeaving),
		wantsIndex: number(a.WantsIndex),
	}
	w := writer{version}
	for _, f := range wire.numbers() {
		if *f.value != 0 {
			w.shortNumber(f.tag, *f.value)
		}
	}
	w.optionalText(tagNote, a.Note)
	w.optionalText(tagReason, a.Reason)
	return w
}

// ParseAnswer reads an answer.
func ParseAnswer(p packetio.Packet) (Answer, error) {
	var wire wireAnswer
	err := readTagged(p, wire.numbers(), map[uint8]*string{tagReason: &wire.Reason, tagNote: &wire.Note})
	a := wire.Answer
	a.IsBlocked = wire.blocked != 0
	a.WantsIndex = wire.wantsIndex != 0
	a.IsLeaving = wire.leaving != 0
	a.Arrived = fromMicroseconds(wire.arrived)
	a.Held = fromMicroseconds(wire.held)
	a.IsOverrun = wire.overrun != 0
	return a, err
}

// A Receipt tells receivers that their last answers were heard.
type Receipt struct {
	Run       uint64
	Receivers []uint64
}

// ReceiptCapacity is the number of receivers that a packet of this size can name.
func ReceiptCapacity(size int) int {
	const versionAndRun, receiver = 1 + 8, 8
	return (size - packetio.HeaderSize - versionAndRun) / receiver
}

// Encode returns the body.
func (r Receipt) Encode() []byte {
	w := writer{version}
	w.uint(8, r.Run)
	for _, id := range r.Receivers {
		w.uint(8, id)
	}
	return w
}

// ParseReceipt reads a receipt.
func ParseReceipt(p packetio.Packet) (Receipt, error) {
	r := read(p)
	r.require(r.uint(1) == version)
	receipt := Receipt{Run: r.uint(8)}
	for r.more() {
		receipt.Receivers = append(receipt.Receivers, r.uint(8))
	}
	return receipt, r.finish()
}
