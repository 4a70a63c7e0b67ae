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
	Probe    Probe
	Signer   string // the key that its signature will have, or nothing
	// Bundle, unless it is zero, says that Bytes and Files count what the transfer unpacks to.
	Bundle Bundle
	// Gap is the time that one datagram takes, or zero on a link that is not slow.
	Gap time.Duration
	// IsUnique says that no other send will have this set, and so none can add to it.
	IsUnique bool

	// These are zero unless the run is a series of transfers.
	Age    time.Duration // of the run
	Open   uint64        // how far back the oldest transfer is that is still under way
	Piece  Piece
	Repeat Repeat
	Feed   Feed
	// Beat is the time between heartbeats: zero for the usual, and Endless if there are none.
	Beat time.Duration

	// Recent, in a watched folder's heartbeat, is an encoded [Recent] or nothing.
	Recent string
}

// A Piece says whether a transfer is part of a pipe or a feed.
type Piece uint64

// The kinds of piece.
const (
	NoPiece Piece = iota
	MorePieces
	LastPiece
	FeedPiece
)

// A Feed says how far a feed of messages has come.
type Feed struct {
	// Messages counts those that come before the piece. In a heartbeat, that is the next piece.
	Messages uint64
	// Since is how long ago the piece's first block left.
	Since time.Duration
}

// PassedOver is the Note of an answer about a feed's piece that began before the receiver did.
const PassedOver = "passed"

// A Bundle says whether a transfer's files stand for others.
type Bundle uint64

// The kinds of bundle.
const (
	NoBundle Bundle = iota
	FileBundle
	MirrorUpdate
	MirrorQuery
)

// IsForMirror reports whether only a receiver that keeps mirrors can take it.
func (b Bundle) IsForMirror() bool { return b == MirrorUpdate || b == MirrorQuery }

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
	tagRecent   = 30 // after those of a probe
	tagPiece    = 19 | mustUnderstand
	tagBundle   = 31 | mustUnderstand
	tagGap      = 38 // milliseconds; after those of a repeat
	tagBeat     = 39 // milliseconds
	tagUnique   = 40
	tagMessages = 41 | mustUnderstand
	tagSince    = 42 // milliseconds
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
	values := []*uint64{&q.patience, &q.window, &q.repairing, &q.Sent[0], &q.Promised[0], &q.Sent[1], &q.Promised[1]}
	for i, value := range values {
		fields = append(fields, numberField{tag: uint8(tagQuestion + i), value: value})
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

// Encode returns the body. Unless it is a probe, its size does not depend on the numbers.
func (a Announcement) Encode() []byte {
	if a.Probe.Clock > 0 {
		return a.encodeProbe()
	}
	w := writer{version}
	for _, f := range a.presentNumbers() {
		w.number(f.tag, 8, *f.value)
	}
	a.writeTexts(&w)
	return w
}

func (a Announcement) writeTexts(w *writer) {
	w.optionalText(tagSigner, a.Signer)
	w.optionalText(tagRecent, a.Recent)
	w.uint(1, tagLabel)
	w.text(2, a.Label)
}

// presentNumbers returns the fields that this kind of announcement has.
func (a Announcement) presentNumbers() []numberField {
	fields := a.numbers()
	if a.Left != Endless {
		fields = append(fields, numberField{tag: tagLeft, value: new(milliseconds(a.Left))})
	}
	if a.Question.Patience > 0 {
		q := wireQuestion{Question: a.Question}
		q.patience = milliseconds(q.Patience)
		q.window = milliseconds(q.Window)
		q.repairing = number(q.Repairing)
		fields = append(fields, q.numbers()...)
	}
	if a.Age > 0 {
		fields = append(fields, numberField{tag: tagAge, value: new(milliseconds(a.Age))})
		fields = append(fields, numberField{tag: tagOpen, value: &a.Open})
	}
	if a.Piece != NoPiece {
		fields = append(fields, numberField{tag: tagPiece, value: (*uint64)(&a.Piece)})
	}
	if a.Bundle != NoBundle {
		fields = append(fields, numberField{tag: tagBundle, value: (*uint64)(&a.Bundle)})
	}
	if a.Piece == FeedPiece {
		fields = append(fields, numberField{tag: tagMessages, value: &a.Feed.Messages})
		fields = append(fields, numberField{tag: tagSince, value: new(milliseconds(a.Feed.Since))})
	}
	optional := []numberField{{tagGap, new(milliseconds(a.Gap))}, {tagBeat, new(milliseconds(a.Beat))}, {tagUnique, new(number(a.IsUnique))}}
	optional = slices.DeleteFunc(optional, func(f numberField) bool { return *f.value == 0 })
	return slices.Concat(fields, optional, a.Repeat.presentNumbers())
}

func (w *writer) number(tag uint8, size int, value uint64) {
	w.uint(1, uint64(tag))
	w.uint(2, uint64(size))
	w.uint(size, value)
}

// ParseAnnouncement reads an announcement or a heartbeat. With ErrTooNew, it still returns the
// fields that it knows.
func ParseAnnouncement(p packetio.Packet) (a Announcement, err error) {
	var (
		left   uint64 = unset
		age    uint64
		q      wireQuestion
		probe  wireProbe
		repeat wireRepeat

		gap, beat, unique, since uint64
	)
	optional := []numberField{
		{tagLeft, &left}, {tagAge, &age}, {tagOpen, &a.Open}, {tagPiece, (*uint64)(&a.Piece)}, {tagBundle, (*uint64)(&a.Bundle)},
		{tagGap, &gap}, {tagBeat, &beat}, {tagUnique, &unique}, {tagMessages, &a.Feed.Messages}, {tagSince, &since},
	}
	texts := map[uint8]*string{tagLabel: &a.Label, tagSigner: &a.Signer, tagRecent: &a.Recent, tagNamed: &probe.named, tagHeardOf: &probe.heard}
	err = readTagged(p, slices.Concat(a.numbers(), q.numbers(), probe.numbers(), repeat.numbers(), optional), texts)
	if err == nil && (a.Bundle > MirrorQuery || repeat.Kind > Image || a.Piece > FeedPiece) {
		err = fmt.Errorf("%w: a later kind of bundle or series", ErrTooNew)
	}

	a.Label = a.Label[:min(len(a.Label), LongestLabel)]
	a.Signer = a.Signer[:min(len(a.Signer), ed25519.PublicKeySize)]
	a.Left = duration(left)
	a.Age = duration(age)
	a.Gap = duration(gap)
	a.Beat = duration(beat)
	a.IsUnique = unique != 0
	a.Feed.Since = duration(since)
	a.Open = min(a.Open, a.Sequence)
	a.Question = q.Question
	a.Question.Patience = duration(q.patience)
	a.Question.Window = duration(q.window)
	a.Question.Repairing = q.repairing != 0
	a.Probe = probe.probe()
	a.Repeat = repeat.repeat()
	return a, err
}

// readTagged reads a version and then fields, each a tag, a length and a value.
func readTagged(p packetio.Packet, numbers []numberField, texts map[uint8]*string) error {
	r := read(p)
	if v := r.uint(1); v > version {
		return fmt.Errorf("%w: %v version %d", ErrTooNew, r.of, v)
	}
	var tooNew error
	for r.more() {
		tag := uint8(r.uint(1))
		size := r.uint(2)
		if i := slices.IndexFunc(numbers, func(f numberField) bool { return f.tag == tag }); i >= 0 {
			*numbers[i].value = r.uint(int(size))
			continue
		}
		value := r.bytes(size)
		if text := texts[tag]; text != nil {
			*text = string(value)
		} else if tag&mustUnderstand != 0 {
			tooNew = fmt.Errorf("%w: %v field %#x", ErrTooNew, r.of, tag)
		}
	}
	if err := r.finish(); err != nil {
		return err
	}
	return tooNew
}
