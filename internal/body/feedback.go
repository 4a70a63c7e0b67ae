package body

import (
	"math/bits"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// Sets is the number of sets that a transfer can have: its own and its index's.
const Sets = 2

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

	// For a question without a window: its Sent, and how many of those never came.
	Heard, Missed uint64
}

const tagReason = 0x0a

func (a *Answer) numbers() []numberField {
	return []numberField{
		{1 | mustUnderstand, &a.Run}, {2 | mustUnderstand, &a.Receiver}, {3, &a.Place}, {4 | mustUnderstand, (*uint64)(&a.Status)},
		{5, &a.Wants[0]}, {6, &a.Wants[1]}, {7, &a.Heard}, {8, &a.Missed},
	}
}

// Encode returns the shortest body, for many receivers may answer.
func (a Answer) Encode() []byte {
	w := writer{version}
	for _, f := range a.numbers() {
		if *f.value != 0 {
			w.number(f.tag, (bits.Len64(*f.value)+7)/8, *f.value)
		}
	}
	if a.Reason != "" {
		w.uint(1, tagReason)
		w.text(2, a.Reason)
	}
	return w
}

// ParseAnswer reads an answer.
func ParseAnswer(p packetio.Packet) (a Answer, err error) {
	err = readTagged(p, a.numbers(), map[uint8]*string{tagReason: &a.Reason})
	return a, err
}

// A Receipt tells receivers that their last answers were heard.
type Receipt struct {
	Run       uint64
	Receivers []uint64
}

// ReceiptCapacity is the number of receivers that a packet of this size can name.
func ReceiptCapacity(size int) int { return (size - packetio.HeaderSize - 9) / 8 }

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
