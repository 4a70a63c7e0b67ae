package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/units"
)

// A pipe is a stream being put together from its pieces. A file that goes to the
// receiver's Writer is a pipe of one piece.
type pipe struct {
	*outlet // its own goroutine's while writing is set
	run     uint64
	heard   time.Time

	ready   map[uint64]piece
	next    uint64 // the piece to write next
	closed  uint64 // the sender has finished with those before this
	ended   bool   // and will start no more
	writing bool

	taken  int64 // the bytes in the pieces so far
	total  Complete
	broken map[uint64]brokenPiece
}

// A piece is verified, and waits in a file.
type piece struct {
	file     string
	last     bool
	signedAt time.Time
}

type brokenPiece struct {
	blocksMissing int64
	refusal       string
}

// A written piece has gone to its outlet, or failed to.
type written struct {
	*pipe
	last bool
	err  error
}

const (
	maxPipes = 16
	// maxWaiting bounds the pieces that wait for a slow reader.
	maxWaiting = 100_000
	// pipeSilence is how long a pipe is waited for, unless there is a timeout.
	pipeSilence = 20 * time.Second
)

// pipeRun names a whole pipe among the runs that have ended.
func pipeRun(run uint64) runID { return runID{run: run, sequence: math.MaxUint64} }

// pipeOf returns the pipe of an announcement, or nil if there is no room for it.
func (s *session) pipeOf(a body.Announcement) *pipe {
	p := s.pipes[a.Run]
	if p == nil {
		for run, other := range s.pipes { // one that has brought nothing begins again with its next heartbeat
			if len(s.pipes) >= maxPipes && other.area == nil {
				delete(s.pipes, run)
			}
		}
		if len(s.pipes) >= maxPipes {
			return nil
		}
		p = &pipe{
			outlet: &outlet{deliverer: s.deliverer, id: report.PipeID(a.Run), label: a.Label}, run: a.Run, ready: map[uint64]piece{}, broken: map[uint64]brokenPiece{},
			total: Complete{Set: report.PipeID(a.Run), Name: a.Label, Files: 1, Margin: 1},
		}
		s.pipes[a.Run] = p
	}
	p.heard, p.closed = s.now, max(p.closed, a.Sequence-a.Open)
	return p
}

// takePiece adds a transfer that is whole to its pipe.
func (s *session) takePiece(t *incoming, temp string, c Complete) error {
	a := t.announcement
	if _, over := s.ended.get(pipeRun(a.Run)); over {
		return nil
	}
	p := s.pipeOf(a)
	if p == nil || len(p.ready) >= maxWaiting {
		return errors.New("too many pipes, or pieces of this one, are waiting")
	}
	if p.area == nil { // a piece's label may be signed, and a heartbeat's never is
		p.label, p.total.Name = a.Label, a.Label
	} else if a.Piece == body.NoPiece {
		return nil
	}
	if a.Piece == body.NoPiece {
		p.next, p.total.Set = a.Sequence, t.id
	}
	if _, known := p.ready[a.Sequence]; known || a.Sequence < p.next || a.Sequence == p.next && p.writing {
		return nil
	}
	file, err := p.keep(temp, a.Sequence)
	if err != nil {
		return err
	}
	p.ready[a.Sequence] = piece{file, a.Piece != body.MorePieces, t.signedAt}
	p.taken += c.Bytes
	sum := &p.total
	sum.Blocks, sum.BlocksRepaired, sum.Margin = sum.Blocks+c.Blocks, sum.BlocksRepaired+c.BlocksRepaired, min(sum.Margin, c.Margin)
	sum.Losses = sum.plus(c.Losses)
	return nil
}

func (l Losses) plus(m Losses) Losses {
	return Losses{l.Datagrams + m.Datagrams, l.LinkLosses + m.LinkLosses, l.LocalDrops + m.LocalDrops}
}

// breakPipe notes a piece that will not be whole. Its blocks are of no further use.
func (s *session) breakPipe(t *incoming, b brokenPiece) {
	if p := s.pipes[t.announcement.Run]; p != nil && len(p.broken) < maxTransfers {
		p.broken[t.announcement.Sequence], p.total.Losses = b, p.total.plus(t.losses)
	}
	t.worthless = true
}

// advancePipes writes what is next in each pipe, or ends it at a gap.
func (s *session) advancePipes(ctx context.Context, linkEnded bool) {
	for _, p := range s.pipes {
		next, isReady := p.ready[p.next]
		switch {
		case p.writing || s.satisfied():
		case isReady && s.Writer != nil && s.writer != nil && s.writer != p:
			s.emit(Warning{Message: fmt.Sprintf("%q was dropped: %q has the output", p.label, s.writer.label)})
			s.closePipe(p, ErrRefused, "another transfer has the output")
		case isReady:
			delete(p.ready, p.next)
			if p.writing = true; s.Writer != nil {
				s.writer = p
			}
			go func() { s.written <- written{p, next.last, p.write(ctx, next)} }()
		default:
			if why := s.gapIn(p, linkEnded); why != "" {
				s.cutOff(p, why)
			}
		}
	}
}

// gapIn says why a pipe's next piece will never come, if that is so.
func (s *session) gapIn(p *pipe, linkEnded bool) string {
	silence := s.now.Sub(p.heard)
	b, isBroken := p.broken[p.next]
	switch {
	case isBroken:
		return cmp.Or(b.refusal, "too little of the next piece came")
	case slices.ContainsFunc(s.transfers, func(t *incoming) bool { return t.isPieceOf(p.run) && t.announcement.Sequence == p.next }):
		return ""
	case p.next < p.closed:
		return "nothing of the next piece came"
	case p.ended:
		return "its sender stopped before the end"
	case linkEnded || !s.intake.waits && silence >= s.pipePatience():
		return "its sender is no longer heard"
	}
	return ""
}

func (s *session) pipePatience() time.Duration { return cmp.Or(s.Timeout, pipeSilence) }

func (t *incoming) isPieceOf(run uint64) bool {
	return t.announcement.Piece != body.NoPiece && t.announcement.Run == run
}

func (s *session) cutOff(p *pipe, why string) {
	b := p.broken[p.next]
	if b.refusal != "" {
		s.refusePipe(p, errors.New(b.refusal))
		return
	}
	s.endPipe(p, ErrIncomplete, "the pipe has a gap: "+why)
	s.emit(Incomplete{
		Set: p.total.Set, Name: p.label, Blocks: p.total.Blocks, BlocksMissing: b.blocksMissing, Losses: p.total.Losses,
		CutOff: why, Bytes: p.bytes, Staging: p.partial(),
	})
}

func (s *session) refusePipe(p *pipe, err error) {
	message := fmt.Sprintf("cannot receive %q beyond %s: %v", p.label, units.Size(p.bytes), err)
	if s.endPipe(p, ErrRefused, err.Error()); p.partial() != "" {
		message += fmt.Sprintf("; that much stays in %q", p.partial())
	}
	s.emit(Refused{Set: p.total.Set, Message: message})
}

// wrote takes a pipe back from its goroutine.
func (s *session) wrote(w written) {
	p := w.pipe
	switch p.writing, p.next = false, p.next+1; {
	case errors.Is(w.err, context.Canceled):
	case w.err != nil:
		s.refusePipe(p, w.err)
	case w.last:
		p.total.Bytes = p.bytes
		s.endPipe(p, nil, "")
		s.emit(p.total)
	}
}

func (s *session) endPipe(p *pipe, failure error, refusal string) {
	s.closePipe(p, failure, refusal)
	if s.outcomes.add(p.total.Set, failure, s.now); s.writer == p { // nothing may follow it there
		s.outcomes.final = true
	}
}

func (s *session) closePipe(p *pipe, failure error, refusal string) {
	delete(s.pipes, p.run)
	s.ended.add(pipeRun(p.run), ending{failure, refusal})
	for _, t := range slices.Clone(s.transfers) {
		if t.isPieceOf(p.run) && !t.delivering {
			t.worthless = true
			s.close(t)
		}
	}
	if err := p.close(failure == nil); err != nil {
		s.emit(Warning{Message: fmt.Sprintf("cannot clear the staging area: %v", err)})
	}
}
