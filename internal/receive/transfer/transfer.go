// Package transfer is one transfer at a receiver: its state, what its senders have
// announced, what it has lost, and the blocks that it has collected.
//
//	Claimed ──Admit──▶ Collecting ──Finish──▶ Delivering ──End──▶ Done
//	                        ▲─────────Reopen──────┘
//
// End leads to Done from any state. A [Transfer] stays with the receiving loop
// all its life. Its [Collection] goes to the deliverer and comes back.
package transfer

import (
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// A State is how far a transfer has come.
type State int

// The states.
const (
	Claimed    State = iota // it is announced, and has no place: its packets wait as orphans
	Collecting              // it has a place, and its blocks are staged as they come
	Delivering              // it takes no more packets, and waits for the deliverer or is with it
	Done                    // it has had its outcome
)

func (s State) String() string { return [...]string{"claimed", "collecting", "delivering", "done"}[s] }

// A Moment is a time, and a count of the packets that had come by then. On a link
// that waits, only the count means anything.
type Moment struct {
	Time   time.Time
	Serial int64
}

// An Arrival is a packet, and when it came.
type Arrival struct {
	Packet packetio.Packet
	At     Moment
	// Twin is how many packets earlier the very same one came, or 0.
	Twin int64
}

// A Transfer is one set that is being received, from any number of runs.
type Transfer struct {
	ID packetio.SetID
	// Refusal is the failure that was reported for it before it was taken up again, or nil.
	Refusal error
	// WasStaged says that an earlier life is known to have left blocks of it.
	WasStaged bool
	// HasNamesake says that its files may have been delivered before.
	HasNamesake bool

	state State
	claim Claim
	heard Moment
	fed   Moment // when its last block came, or else its first claim
	runs  runs
	meter meter

	collection *Collection // nil while it is claimed, done, or handed over
	indexSet   packetio.SetID
	blockSize  int  // zero until it is described
	isLast     bool // no more packets are expected
}

// A Claim is an announcement, and the packet that it came in.
type Claim struct {
	body.Announcement
	Packet packetio.Packet
	At     time.Time // when it came
	// TooNew says what of it this version cannot understand, if anything.
	TooNew error
}

// RunID names the sending that the claim belongs to.
func (c Claim) RunID() RunID {
	return RunID{Set: c.Packet.Set(), Run: c.Run, Sequence: c.Sequence}
}

// IsPiece reports whether the transfer is part of a pipe or a feed.
func (c Claim) IsPiece() bool { return c.Piece != body.NoPiece }

// IsFeed reports whether it is part of a feed.
func (c Claim) IsFeed() bool { return c.Piece == body.FeedPiece }

// Slack is how much later than on a fast link its packets may come.
func (c Claim) Slack() time.Duration {
	const datagrams, longestGap = 2, 10 * time.Minute
	return datagrams * min(c.Gap, longestGap)
}

// Silence returns how long its sender may be silent for so many heartbeats or datagrams in a row
// to be lost. That is zero on a fast link, and [body.Endless] if it has no heartbeats.
func (c Claim) Silence(lost int) time.Duration {
	const longestBeat = 30 * 24 * time.Hour
	if c.Beat > longestBeat {
		return body.Endless
	}
	return time.Duration(lost) * max(c.Beat, c.Slack())
}

// InSeries reports whether its run has other transfers too.
func (c Claim) InSeries() bool { return c.Age > 0 }

// Hearing is how a receiver listens.
type Hearing struct {
	Timers Timers
	// Waits and IsLive are the link's traits.
	Waits, IsLive bool
	// Since is from when the transfer's packets could have been heard.
	Since time.Time
	// Drops is how many datagrams this host has dropped so far.
	Drops int64
}

// New returns a transfer that is claimed. Give it that claim with Hear, too.
func New(c Claim, h Hearing, now Moment) *Transfer {
	c.Packet = c.Packet.Clone()
	return &Transfer{
		ID:    c.Packet.Set(),
		claim: c,
		heard: now,
		fed:   now,
		runs:  runs{timers: h.Timers, waits: h.Waits, isLive: h.IsLive},
		meter: newMeter(c.Blocks, h),
	}
}

// State returns how far the transfer has come.
func (t *Transfer) State() State { return t.state }

// Claim returns the latest announcement.
func (t *Transfer) Claim() Claim { return t.claim }

// Heard returns when its last block or announcement came.
func (t *Transfer) Heard() Moment { return t.heard }

// Fed returns when its last block came, or its first announcement if none has.
func (t *Transfer) Fed() Moment { return t.fed }

// BlocksHeard counts the Data and Recovery packets that have come.
func (t *Transfer) BlocksHeard() int64 { return t.meter.blocks }

// Collection returns what has been collected, or nil if the transfer does not hold that now.
func (t *Transfer) Collection() *Collection { return t.collection }

// Contradicts reports whether a claim cannot be for the same set. A piece is sent only once.
func (t *Transfer) Contradicts(c Claim) bool {
	known := t.claim
	if c.Blocks != known.Blocks || c.Piece != known.Piece || c.Bundle != known.Bundle || c.Repeat.Image != known.Repeat.Image || c.Packet.Dialect() != known.Packet.Dialect() {
		return true
	}
	return c.IsPiece() && c.RunID() != known.RunID()
}

// Hear takes an announcement that does not contradict the transfer.
func (t *Transfer) Hear(c Claim, a Arrival, drops int64) {
	t.heard = a.At
	t.meter.announcement(c, a, drops)
	isLatest := t.runs.hear(c, a.At.Time)
	if !isLatest {
		return
	}
	c.Packet = c.Packet.Clone()
	t.claim = c
	if t.state == Collecting {
		t.collection.update(c)
	}
}

// Count notes that a block has come. Whether it can be staged is another matter.
func (t *Transfer) Count(a Arrival) {
	if a.At.Serial > t.heard.Serial {
		t.heard = a.At
	}
	if a.At.Serial > t.fed.Serial {
		t.fed = a.At
	}
	t.meter.block(a, a.Packet.Set() == t.ID)
}

// CountDropped notes that a block which had come found no room to wait in.
func (t *Transfer) CountDropped() { t.meter.dropped++ }

// Losses compares what was announced with what was heard.
func (t *Transfer) Losses() report.Losses { return t.meter.losses() }

// Outage returns about the longest time in which nothing came, and how many
// datagrams all such times took.
func (t *Transfer) Outage() (longest time.Duration, datagrams int64) {
	if t.UnfitBlockSize() > 0 {
		return 0, 0
	}
	return t.meter.outage()
}

// UnfitBlockSize returns the size of the blocks if they seem too large for the link, or else zero.
func (t *Transfer) UnfitBlockSize() int {
	if t.meter.hearing.Waits || !t.meter.missesFullBlocks(t.blockSize) {
		return 0
	}
	return t.blockSize
}

// IndexSet returns the set that carries the transfer's index, if one is known.
func (t *Transfer) IndexSet() (packetio.SetID, bool) {
	return t.indexSet, t.indexSet != packetio.SetID{}
}

// Describe gives a collecting transfer a packet that is no block.
func (t *Transfer) Describe(p packetio.Packet) {
	t.collection.describe(p)
	t.noteDescription()
}

// noteDescription keeps what is needed while the collection is handed over.
func (t *Transfer) noteDescription() {
	t.indexSet = t.collection.indexSet()
	if data := t.collection.Data(); data != nil {
		t.blockSize = data.BlockSize
	}
}

// Progress says how far a collecting transfer is.
func (t *Transfer) Progress(now time.Time) report.Progress {
	p := report.Progress{Set: t.ID, Name: t.claim.Label, Loss: t.Losses().Share(), Left: -1}
	p.Done, p.Total = t.collection.progress()
	if t.claim.Left != body.Endless && !t.willAskForMore() {
		p.Left = max(t.claim.Left-now.Sub(t.claim.At), 0)
	}
	isFarFromDone := p.Done < p.Total/2
	if t.claim.Question.Patience > 0 && p.Left < time.Second && isFarFromDone {
		p.Left = -1 // a sender that finds its rate only guesses while it hears nobody
	}
	return p
}

// willAskForMore reports whether the repair that is promised will not do, so that its end is not the send's.
func (t *Transfer) willAskForMore() bool {
	q := t.claim.Question
	coming := (float64(q.Promised[0]) - float64(q.Sent[0])) * (1 - t.Losses().Share())
	return q.Repairing && coming < float64(t.collection.Deficits()[0])
}

// Admit gives a claimed transfer a place, and a collection to fill.
func (t *Transfer) Admit(c *Collection) {
	t.move(Claimed, Collecting)
	t.collection = c
	t.noteDescription()
}

// Finish has a collecting transfer wait for the deliverer. If it is the last
// time, whatever is whole is to be delivered.
func (t *Transfer) Finish(isLast bool) {
	t.move(Collecting, Delivering)
	t.isLast = isLast
}

// HandOver gives up the collection of a delivering transfer, until TakeBack.
func (t *Transfer) HandOver() (c *Collection, isLast bool) {
	t.move(Delivering, Delivering)
	c = t.collection
	t.collection = nil
	return c, t.isLast
}

// TakeBack takes the collection that the deliverer has returned.
func (t *Transfer) TakeBack(c *Collection) {
	t.move(Delivering, Delivering)
	t.collection = c
}

// Reopen lets a transfer collect again, which the deliverer has found short.
func (t *Transfer) Reopen() {
	t.move(Delivering, Collecting)
	t.collection.update(t.claim)
}

// End closes the transfer. The error says that its staging could not be left as asked.
func (t *Transfer) End(keep Keeping) error {
	if t.state == Done {
		panic(fmt.Sprintf("transfer %v ends twice", t.ID))
	}
	t.state = Done
	c := t.collection
	t.collection = nil
	if c == nil {
		return nil
	}
	return c.Close(keep)
}

func (t *Transfer) move(from, to State) {
	if t.state != from {
		panic(fmt.Sprintf("transfer %v is %v, and only one that is %v can become %v", t.ID, t.state, from, to))
	}
	t.state = to
}
