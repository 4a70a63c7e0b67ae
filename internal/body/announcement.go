package body

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// ErrTooNew reports a packet of ours that needs a later version of this program.
var ErrTooNew = errors.New("the sender uses a feature that this version lacks")

// Endless is the time left of a transfer that has no planned end.
const Endless = time.Duration(math.MaxInt64)

// LongestLabel is the most bytes in a transfer's label.
const LongestLabel = 255

// An Announcement tells receivers about a transfer and how far it has come.
type Announcement struct {
	Run      uint64 // random, and new each time a sender starts
	Sequence uint64 // counts the transfers of the run from 0
	Label    string
	Bytes    uint64
	Files    uint64
	Blocks   uint64
	Recovery uint64 // the number of recovery blocks planned
	Sent     uint64 // earlier datagrams of this transfer; a copy of the vital packets counts as one
	Left     time.Duration
	Question Question
	Signer   string // the key that its signature will have, or nothing

	// These are zero unless the run is a series of transfers.
	Age   time.Duration // of the run
	Open  uint64        // how far back the oldest transfer is that is still under way
	Piece Piece
}

// A Piece says whether a transfer is part of a pipe.
type Piece uint64

// The kinds of piece.
const (
	NoPiece Piece = iota
	MorePieces
	LastPiece
)

// A reader that does not know a tag with mustUnderstand set refuses the packet.
const (
	mustUnderstand = 0x80

	tagRun      = 1 | mustUnderstand
	tagSequence = 2
	tagLabel    = 3
	tagBytes    = 4
	tagFiles    = 5
	tagBlocks   = 6 | mustUnderstand
	tagRecovery = 7
	tagSent     = 8
	tagLeft     = 9  // milliseconds; absent if endless
	tagQuestion = 10 // the first of seven
	tagAge      = 17 // milliseconds
	tagOpen     = 18
	tagSigner   = 20
	tagPiece    = 19 | mustUnderstand
)

// A numberField is a tagged field that holds an unsigned integer.
type numberField struct {
	tag   uint8
	value *uint64
}

func (a *Announcement) numbers() []numberField {
	return []numberField{
		{tagRun, &a.Run}, {tagSequence, &a.Sequence}, {tagBytes, &a.Bytes}, {tagFiles, &a.Files},
		{tagBlocks, &a.Blocks}, {tagRecovery, &a.Recovery}, {tagSent, &a.Sent},
	}
}

// A wireQuestion is a Question as numbers.
type wireQuestion struct {
	Question
	patience, window, repairing uint64
}

func (q *wireQuestion) numbers() (fields []numberField) {
	for i, value := range []*uint64{&q.patience, &q.window, &q.repairing, &q.Sent[0], &q.Promised[0], &q.Sent[1], &q.Promised[1]} {
		fields = append(fields, numberField{uint8(tagQuestion + i), value})
	}
	return fields
}

func milliseconds(d time.Duration) uint64 {
	return uint64((min(d, Endless-time.Millisecond) + time.Millisecond - 1).Milliseconds())
}

// duration saturates at Endless.
func duration(milliseconds uint64) time.Duration {
	if milliseconds >= uint64(Endless.Milliseconds()) {
		return Endless
	}
	return time.Duration(milliseconds) * time.Millisecond
}

// Encode returns the body. Its size does not depend on the numbers.
func (a Announcement) Encode() []byte {
	fields := a.numbers()
	if a.Left != Endless {
		fields = append(fields, numberField{tagLeft, new(milliseconds(a.Left))})
	}
	if a.Question.Patience > 0 {
		q := wireQuestion{Question: a.Question, patience: milliseconds(a.Question.Patience), window: milliseconds(a.Question.Window)}
		if q.Repairing {
			q.repairing = 1
		}
		fields = append(fields, q.numbers()...)
	}
	if a.Age > 0 {
		fields = append(fields, numberField{tagAge, new(milliseconds(a.Age))}, numberField{tagOpen, &a.Open})
	}
	if a.Piece != NoPiece {
		fields = append(fields, numberField{tagPiece, (*uint64)(&a.Piece)})
	}
	w := writer{version}
	for _, f := range fields {
		w.number(f.tag, 8, *f.value)
	}
	if a.Signer != "" {
		w.uint(1, tagSigner)
		w.text(2, a.Signer)
	}
	w.uint(1, tagLabel)
	w.text(2, a.Label)
	return w
}

func (w *writer) number(tag uint8, size int, value uint64) {
	w.uint(1, uint64(tag))
	w.uint(2, uint64(size))
	w.uint(size, value)
}

// ParseAnnouncement reads an announcement or a heartbeat. With ErrTooNew, it still returns the
// fields that it knows.
func ParseAnnouncement(p packetio.Packet) (a Announcement, err error) {
	left, age, q := uint64(unset), uint64(0), new(wireQuestion)
	optional := []numberField{{tagLeft, &left}, {tagAge, &age}, {tagOpen, &a.Open}, {tagPiece, (*uint64)(&a.Piece)}}
	err = readTagged(p, slices.Concat(a.numbers(), q.numbers(), optional), map[uint8]*string{tagLabel: &a.Label, tagSigner: &a.Signer})
	a.Label, a.Signer = a.Label[:min(len(a.Label), LongestLabel)], a.Signer[:min(len(a.Signer), ed25519.PublicKeySize)]
	q.Patience, q.Window, q.Repairing = duration(q.patience), duration(q.window), q.repairing != 0
	a.Left, a.Question, a.Age, a.Open = duration(left), q.Question, duration(age), min(a.Open, a.Sequence)
	return a, err
}

// readTagged reads a version and then fields, each a tag, a length and a value.
func readTagged(p packetio.Packet, numbers []numberField, texts map[uint8]*string) (err error) {
	r := read(p)
	if v := r.uint(1); v > version {
		return fmt.Errorf("%w: %v version %d", ErrTooNew, r.of, v)
	}
fields:
	for r.more() {
		tag, size := uint8(r.uint(1)), r.uint(2)
		for _, f := range numbers {
			if f.tag == tag {
				*f.value = r.uint(int(size))
				continue fields
			}
		}
		if value := r.bytes(size); texts[tag] != nil {
			*texts[tag] = string(value)
		} else if tag&mustUnderstand != 0 {
			err = fmt.Errorf("%w: %v field %#x", ErrTooNew, r.of, tag)
		}
	}
	if malformed := r.finish(); malformed != nil {
		return malformed
	}
	return err
}
