package receive

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

const noMessage = math.MaxUint64

// A feed is an ordered series that goes on after a gap. Each piece is a transfer, and goes to
// the sink when no earlier one can come any more.
type feed struct {
	run   uint64
	label string
	sink  *sink.Feed // the deliverer's while a piece has its turn

	latest         transfer.Claim // without its packet
	heard          time.Time
	delivered      time.Time
	beat           body.Announcement // the latest heartbeat
	senderHasEnded bool

	// listenedFrom is the run's age at which this receiver began to listen.
	listenedFrom time.Duration
	// firstOffered is the lowest number of a message that has been announced to us.
	firstOffered uint64

	pieces map[uint64]*transfer.Transfer // those that are not done, by their numbers
	next   uint64                        // the number after that of the last which was delivered
	turn   *transfer.Transfer            // in the line or with the deliverer; nil if none is

	total  report.Complete
	failed error // why it is to be refused
}

func (f *feed) hear(c transfer.Claim, now time.Time) {
	f.latest = transfer.Claim{Announcement: c.Announcement}
	f.heard = now
	if c.Packet.Type() == body.TypeHeartbeat {
		f.beat = c.Announcement
		f.senderHasEnded = c.Left == 0
	}
}

// beganUnheard reports whether a piece is older than this receiver. It goes by the sender's
// clock, since a stream may have waited in a buffer.
func (f *feed) beganUnheard(c transfer.Claim) bool {
	const rounding = 2 * time.Millisecond
	return c.Feed.Since > 0 && c.Age-c.Feed.Since+rounding < f.listenedFrom
}

// goesOnAfterItsEnd reports whether a claim shows that the last heartbeat, which nobody signs, was false.
func (f *feed) goesOnAfterItsEnd(c transfer.Claim, now time.Time) bool {
	return c.Packet.Type() != body.TypeHeartbeat && c.Left > 0 && c.Sequence >= f.next && now.Sub(f.heard) > grace
}

// join has the sink count gaps from the first message that was offered. It must not be the deliverer's.
func (f *feed) join() {
	if f.firstOffered != noMessage {
		f.sink.JoinAt(f.firstOffered)
	}
}

// closed is the number before which the sender has finished with every piece.
func (f *feed) closed() uint64 { return f.latest.Sequence - f.latest.Open }

// expects reports whether a piece is still to be delivered, and no other set has its number.
func (f *feed) expects(c transfer.Claim) bool {
	known := f.pieces[c.Sequence]
	return c.Sequence >= f.next && (known == nil || known.ID == c.Packet.Set())
}

// due returns the piece whose turn has come, or nil. An earlier one is not waited for if none can come.
func (f *feed) due(noneCanCome bool) *transfer.Transfer {
	if f.turn != nil || len(f.pieces) == 0 {
		return nil
	}
	first := slices.Min(slices.Collect(maps.Keys(f.pieces)))
	t := f.pieces[first]
	if t.State() != transfer.Delivering || first > max(f.next, f.closed()) && !noneCanCome {
		return nil
	}
	return t
}

// skipToHeartbeat reports a gap that no later piece has shown yet.
func (f *feed) skipToHeartbeat() {
	isLatestWord := f.beat.Age > 0 && f.beat.Sequence == f.closed()
	if isLatestWord && len(f.pieces) == 0 && f.failed == nil {
		f.join()
		f.sink.SkipTo(f.beat.Feed.Messages)
	}
}

func (f *feed) addEnded(sequence uint64, outcome report.Event) {
	switch piece := outcome.(type) {
	case report.Complete:
		if f.total.Blocks == 0 && f.total.Losses.Datagrams == 0 {
			f.total.Signer = piece.Signer
		} else if f.total.Signer != piece.Signer {
			f.total.Signer = ""
		}
		f.next = sequence + 1
		f.label = piece.Name
		f.total.Bytes = f.sink.Bytes
		f.total.Blocks += piece.Blocks
		f.total.BlocksRepaired += piece.BlocksRepaired
		f.total.Margin = min(f.total.Margin, piece.Margin)
		f.total.Losses = f.total.Losses.Plus(piece.Losses)
	case report.Incomplete:
		f.total.Losses = f.total.Losses.Plus(piece.Losses)
	}
}

// begin starts the counts afresh, for a feed that is heard for the first time or again.
func (f *feed) begin() {
	f.total = report.Complete{Set: report.PipeID(f.run), Margin: 1, Feed: true}
	f.senderHasEnded = false
	f.sink.Messages = 0
	f.sink.Bytes = 0
	f.sink.Lost = 0
}

func (f *feed) progress() report.Progress {
	return report.Progress{Set: f.total.Set, Name: f.label, Done: f.total.Bytes, Loss: f.total.Losses.Share(), Left: -1}
}
