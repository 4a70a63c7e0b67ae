package receive

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

// A pipe is an ordered series, which a gap ends. Each piece is a transfer, and
// goes to the stream when those before it have.
type pipe struct {
	run    uint64
	stream sink.Stream // the deliverer's while it has one of the pieces
	heard  transfer.Moment
	// silence is how long its sender has said that it may be silent.
	silence time.Duration

	pieces         map[uint64]*transfer.Transfer // those that are not done, by their numbers
	next           uint64                        // the piece to write next
	closed         uint64                        // the sender has finished with those before this
	senderHasEnded bool
	broken         *brokenPiece // the first that will not be whole, or nil

	hasBegun   bool // a piece has been announced
	began      transfer.Moment
	isStranded bool  // it was found staged, and its sender has not been heard
	isReported bool  // as cut off, by an earlier receiver, and nothing has been added
	claimed    int64 // the bytes in its pieces so far
	total      report.Complete
}

// A brokenPiece has ended short, or was refused.
type brokenPiece struct {
	sequence uint64
	ending   ending
}

func newPipe(run uint64, label string, stream sink.Stream, now transfer.Moment) *pipe {
	return &pipe{
		run:    run,
		stream: stream,
		heard:  now,
		pieces: map[uint64]*transfer.Transfer{},
		total:  report.Complete{Set: report.PipeID(run), Name: label, Files: 1, Margin: 1},
	}
}

// expects reports whether a piece is still to be written, and no other set has its number.
func (p *pipe) expects(c transfer.Claim) bool {
	known := p.pieces[c.Sequence]
	return c.Sequence >= p.next && (known == nil || known.ID == c.Packet.Set())
}

// add takes a piece that the pipe expects. One that had its number and failed may have been a stranger's.
func (p *pipe) add(t *transfer.Transfer) {
	claim := t.Claim()
	if !p.hasBegun {
		p.began = t.Heard()
	}
	p.hasBegun = true
	p.pieces[claim.Sequence] = t
	p.claimed = min(p.claimed, mostClaimed) + claimedBytes(claim)
	if p.broken != nil && p.broken.sequence == claim.Sequence {
		p.broken = nil
	}
}

// hasBroughtNothing reports whether it has been nothing but announcements.
func (p *pipe) hasBroughtNothing() bool {
	return p.next == 0 && !slices.ContainsFunc(p.inOrder(), func(t *transfer.Transfer) bool { return t.BlocksHeard() > 0 })
}

// addWritten counts a piece that has gone to the stream.
func (p *pipe) addWritten(piece report.Complete) {
	if p.next == 0 { // a piece's label may be signed, and a heartbeat's never is
		p.total.Name = piece.Name
		p.total.Signer = piece.Signer
	}
	if p.total.Signer != piece.Signer {
		p.total.Signer = ""
	}
	p.total.Hash = piece.Hash // only the last has one
	p.next++
	p.isReported = false
	p.claimed = max(p.claimed, p.total.Bytes)
	p.total.Blocks += piece.Blocks
	p.total.BlocksRepaired += piece.BlocksRepaired
	p.total.Margin = min(p.total.Margin, piece.Margin)
	p.total.Losses = p.total.Losses.Plus(piece.Losses)
}

func (p *pipe) addBroken(sequence uint64, e ending) {
	if short, ok := e.outcome.(report.Incomplete); ok {
		p.total.Losses = p.total.Losses.Plus(short.Losses)
	}
	if p.broken == nil || sequence < p.broken.sequence {
		p.broken = &brokenPiece{sequence: sequence, ending: e}
	}
}

// brokenNext returns the ending of the next piece, if that has failed.
func (p *pipe) brokenNext() (ending, bool) {
	if p.broken == nil || p.broken.sequence != p.next {
		return ending{}, false
	}
	return p.broken.ending, true
}

// gap says why the next piece, which is not under way, will never be written, if that is known.
func (p *pipe) gap() (why string, isGap bool) {
	e, isBroken := p.brokenNext()
	_, wasMissed := e.outcome.(report.Missed)
	switch {
	case wasMissed:
		return "the next piece found no place here", true
	case isBroken:
		return "too little of the next piece came", true
	case p.next < p.closed:
		return "nothing of the next piece came", true
	case p.senderHasEnded:
		return "its sender stopped before the end", true
	}
	return "", false
}

// inOrder lists the pieces that are not done.
func (p *pipe) inOrder() []*transfer.Transfer {
	return slices.SortedFunc(maps.Values(p.pieces), func(a, b *transfer.Transfer) int {
		return cmp.Compare(a.Claim().Sequence, b.Claim().Sequence)
	})
}

func (p *pipe) progress() report.Progress {
	return report.Progress{Set: p.total.Set, Name: p.total.Name, Done: p.total.Bytes, Loss: p.total.Losses.Share(), Left: -1}
}

// pipes are those that have not ended, in the order in which they were first heard.
type pipes struct{ all []*pipe }

func (ps *pipes) find(run uint64) *pipe {
	i := slices.IndexFunc(ps.all, func(p *pipe) bool { return p.run == run })
	if i < 0 {
		return nil
	}
	return ps.all[i]
}

// holding returns the pipe that waits for a transfer, or nil.
func (ps *pipes) holding(t *transfer.Transfer) *pipe {
	claim := t.Claim()
	if p := ps.find(claim.Run); claim.IsPiece() && p != nil && p.pieces[claim.Sequence] == t {
		return p
	}
	return nil
}

func (ps *pipes) remove(p *pipe) {
	ps.all = slices.DeleteFunc(ps.all, func(other *pipe) bool { return other == p })
}

// where lists some of the pipes.
func (ps *pipes) where(chosen func(*pipe) bool) []*pipe {
	return slices.DeleteFunc(slices.Clone(ps.all), func(p *pipe) bool { return !chosen(p) })
}
