package series

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/send/confirm"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
)

// A Pipe is the Source that cuts a stream into pieces, each a transfer of one file.
// All destinations get the same pieces. One that fails a piece is left behind, for
// a gap would end its stream anyway.
type Pipe struct {
	backlog *backlog
	portion int64
	version int64       // tells its pieces from those of any other pipe
	ripe    *time.Timer // tells when fresh bytes have waited long enough

	pieces  []*piece // those that some reader has not finished
	dropped uint64   // how many came before those
	isCut   bool     // to its end
	readers []*reader
}

// A piece is a part of the stream.
type piece struct {
	content *io.SectionReader
	end     int64 // in the stream
	kind    body.Piece
}

// A reader is one destination's way through the pieces.
type reader struct {
	to       Destination
	next     uint64
	underWay []uint64 // in rising order
	failure  error
	// isWarned says that it is about to be left behind, unless it leaves its own stragglers.
	isWarned atomic.Bool
}

// NewPipe starts to read a stream, of which it holds up to so many bytes. It reads
// until ctx ends. No other pipe may have the same run.
func NewPipe(ctx context.Context, run uint64, stream io.Reader, to []Destination, memory int64) *Pipe {
	p := &Pipe{version: int64(run)}
	largest := memory / 2 // one piece is sent while the next is read
	for _, destination := range to {
		p.readers = append(p.readers, &reader{to: destination})
		p.portion = max(p.portion, min(destination.Capacity().Portion, largest))
	}
	p.backlog = newBacklog(memory, p.portion)
	p.ripe = time.AfterFunc(math.MaxInt64, func() { parallel.Notify(p.backlog.news) })
	p.ripe.Stop() // a timer that runs keeps the backlog in memory
	go p.backlog.readFrom(ctx, stream)
	return p
}

// Changed implements Source.
func (p *Pipe) Changed() <-chan struct{} { return p.backlog.news }

// Update implements Source.
func (p *Pipe) Update() {
	in := p.backlog.inflow()
	isHeldUp := in.full && slices.ContainsFunc(p.readers, func(r *reader) bool { return p.isStarved(r, in) })
	for _, r := range p.readers {
		stalled := r.to.Stalled()
		r.isWarned.Store(isHeldUp && stalled >= timing.Stalled-timing.Lagging)
		if isHeldUp && r.failure == nil && stalled >= timing.Stalled {
			r.failure = &StalledError{For: stalled}
		}
	}
}

// isStarved reports whether a reader has sent all that has been read.
func (p *Pipe) isStarved(r *reader, in inflow) bool {
	return r.failure == nil && len(r.underWay) == 0 && !p.hasWaiting(r) && in.cut == in.end
}

func (p *Pipe) hasWaiting(r *reader) bool { return r.next < p.dropped+uint64(len(p.pieces)) }

// A StalledError reports a destination that was left behind since it held up the
// others. It is a report.ErrUnconfirmed.
type StalledError struct{ For time.Duration }

func (e *StalledError) Unwrap() error { return report.ErrUnconfirmed }

func (e *StalledError) Error() string {
	return fmt.Sprintf("it has taken nothing for %s, and no more of the stream can be kept for it", units.Duration(e.For))
}

// Next implements Source.
func (p *Pipe) Next(to int, room Room) (Transfer, bool) {
	if room.Level > 0 { // no piece overtakes another
		return Transfer{}, false
	}
	r := p.readers[to]
	if !p.hasWaiting(r) {
		p.cutIfDue(room)
	}
	if !p.hasWaiting(r) {
		return Transfer{}, false
	}
	number := r.next
	next := p.pieces[number-p.dropped]
	if !fits(next.kind, next.content.Size(), room) {
		return Transfer{}, false
	}
	r.next++
	r.underWay = append(r.underWay, number)
	return Transfer{
		Files:    source.Piece(fmt.Sprintf("piece-%010d", number), next.content, p.version),
		Piece:    next.kind,
		Pressure: func() confirm.Pressure { return p.pressureOn(r, next) },
		Done:     func(err error) { p.done(r, number, err) },
	}, true
}

// pressureOn says what waits behind a piece that a reader is sending. Any goroutine may call it.
func (p *Pipe) pressureOn(r *reader, sending *piece) confirm.Pressure {
	switch in := p.backlog.inflow(); {
	case r.isWarned.Load():
		return confirm.Urgent
	case in.end > sending.end:
		return confirm.Queued
	}
	return confirm.Idle
}

// fits lets a short last piece go beside the one before, rather than alone on an idle link.
func fits(kind body.Piece, size int64, room Room) bool {
	return !room.Squeezed || kind == body.LastPiece && size < room.Bytes
}

// cutIfDue makes a piece of the fresh bytes, if it is time.
func (p *Pipe) cutIfDue(room Room) {
	in := p.backlog.inflow()
	size := min(in.end-in.cut, p.portion)
	kind := body.MorePieces
	if in.atEnd && in.cut+size == in.end {
		kind = body.LastPiece
	}
	if p.isCut || size == 0 && kind != body.LastPiece || !fits(kind, size, room) {
		return
	}
	if canGrow := size < p.portion && !in.atEnd && !in.full; canGrow {
		wait := min(time.Until(in.last.Add(timing.InputPause)), time.Until(in.first.Add(timing.LongestWait)))
		if wait > 0 {
			p.ripe.Reset(wait)
			return
		}
		// A slow destination could not keep up with the many small pieces that a fast one would take.
		if slices.ContainsFunc(p.readers, p.isCatchingUp) {
			return
		}
	}
	p.pieces = append(p.pieces, &piece{content: p.backlog.cut(size), end: in.cut + size, kind: kind})
	p.isCut = kind == body.LastPiece
	parallel.Notify(p.backlog.news) // for the other readers
}

func (p *Pipe) isCatchingUp(r *reader) bool {
	return r.failure == nil && p.hasWaiting(r) && r.to.Stalled() < timing.Lagging
}

func (p *Pipe) done(r *reader, number uint64, err error) {
	r.underWay = slices.DeleteFunc(r.underWay, func(n uint64) bool { return n == number })
	if r.failure == nil {
		r.failure = err
	}
	for len(p.pieces) > 0 && !slices.ContainsFunc(p.readers, p.needsOldest) {
		p.backlog.release(p.pieces[0].end)
		p.pieces = p.pieces[1:]
		p.dropped++
	}
}

// needsOldest reports whether a reader is sending the oldest piece, or is yet to.
func (p *Pipe) needsOldest(r *reader) bool {
	return slices.Contains(r.underWay, p.dropped) || r.failure == nil && r.next == p.dropped
}

// Err returns why the stream could not be read to its end.
func (p *Pipe) Err() error {
	if err := p.backlog.inflow().err; err != nil {
		return fmt.Errorf("cannot read the input: %w", err)
	}
	return nil
}

// Ended implements Source.
func (p *Pipe) Ended(to int) (bool, error) {
	r := p.readers[to]
	if r.failure != nil {
		return true, r.failure
	}
	if err := p.Err(); err != nil {
		return true, err
	}
	return p.isCut && !p.hasWaiting(r) && len(r.underWay) == 0, nil
}
