package transport

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/packetio"
)

// A piece leaves when the input has paused, or its first byte has waited so long.
const inputPause, longestWait = 100 * time.Millisecond, 500 * time.Millisecond

// A pipeSender cuts a stream into pieces, each a transfer of one file.
type pipeSender struct {
	*series
	pending     []byte
	first, last time.Time // when its bytes came
	atEnd, done bool      // the input has ended; the last piece is on its way
}

// An input is what one Read returned.
type input struct {
	data []byte
	err  error
}

func (s *Sender) sendPipe(ctx context.Context, r io.Reader, to []Endpoint) error {
	if err := s.checkSeries(to); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	totals := &pipeTotals{onEvent: s.OnEvent, start: time.Now(), sent: map[string]*Sent{}}
	quiet := *s
	quiet.OnEvent = totals.note
	run, err := quiet.beginSeries(ctx, "stdin", true, to)
	if err != nil {
		return err
	}
	totals.id = report.PipeID(run.run)
	if err = (&pipeSender{series: run}).pump(ctx, r); err != nil {
		cancel()
	}
	if err := cmp.Or(err, run.end()); err != nil {
		return err
	}
	totals.report(to)
	return nil
}

func (p *pipeSender) pump(ctx context.Context, r io.Reader) error {
	inputs, timer := readAhead(ctx, r), time.NewTimer(0)
	for limit := p.portion(); !p.done || p.underWay() > 0; {
		full := int64(len(p.pending)) >= limit
		// A short last piece goes beside the one before, rather than alone on an idle link.
		room := p.hasRoom() || p.atEnd && p.underWay() == 1 && p.isStretched(len(p.pending))
		if room && !p.done && (len(p.pending) > 0 || p.atEnd) {
			wait := min(time.Until(p.last.Add(inputPause)), time.Until(p.first.Add(longestWait)))
			if timer.Reset(wait); wait <= 0 || full || p.atEnd {
				if err := p.flush(ctx); err != nil {
					return err
				}
				continue
			}
		}
		more := inputs
		if full || p.atEnd {
			more = nil
		}
		var err error
		select {
		case in := <-more:
			err = p.take(in, limit)
		case finish := <-p.finished:
			err = finish()
		case <-timer.C:
		case <-ctx.Done():
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

const readSize = 256 << 10

// readAhead reads in a goroutine, since nothing can interrupt a Read. An input is
// valid until the next is taken.
func readAhead(ctx context.Context, r io.Reader) <-chan input {
	inputs := make(chan input)
	go func() {
		for buf, spare := make([]byte, readSize), make([]byte, readSize); ; buf, spare = spare, buf {
			n, err := r.Read(buf)
			select {
			case inputs <- input{buf[:n], err}:
			case <-ctx.Done():
				return
			}
			if err != nil {
				return
			}
		}
	}()
	return inputs
}

func (p *pipeSender) take(in input, limit int64) error {
	if p.last = time.Now(); len(p.pending) == 0 {
		p.first = p.last
	}
	if size := len(p.pending) + len(in.data); size > cap(p.pending) && size > 16*readSize { // a steady stream
		p.pending = append(make([]byte, 0, limit+readSize), p.pending...)
	}
	p.pending = append(p.pending, in.data...)
	if p.atEnd = errors.Is(in.err, io.EOF); in.err != nil && !p.atEnd {
		return fmt.Errorf("cannot read the input: %w", in.err)
	}
	return nil
}

func (p *pipeSender) flush(ctx context.Context) error {
	content, piece := p.pending, body.MorePieces
	if len(content) < cap(content)/2 {
		content, p.pending = bytes.Clone(content), p.pending[:0]
	} else {
		p.pending = nil
	}
	if p.done = p.atEnd; p.done {
		piece = body.LastPiece
	}
	return p.launch(ctx, source.Piece(fmt.Sprintf("piece-%010d", p.next), content), piece, func(err error) error { return err })
}

// pipeTotals turns the events of a pipe's pieces into those of one transfer.
type pipeTotals struct {
	onEvent func(Event)
	id      packetio.SetID
	start   time.Time
	sent    map[string]*Sent // by destination
}

func (t *pipeTotals) note(e Event) {
	switch piece := e.(type) {
	case Plan:
		if t.sent[piece.To] != nil {
			return
		}
		piece.Pipe, t.sent[piece.To] = true, &Sent{To: piece.To, Set: t.id}
		e = piece
	case Progress:
		e = Progress{To: piece.To, Set: t.id, Name: piece.Name, Done: t.sent[piece.To].WireBytes + piece.Done, Left: -1}
	case Sent:
		total := t.sent[piece.To]
		total.Datagrams, total.WireBytes, total.Receivers = total.Datagrams+piece.Datagrams, total.WireBytes+piece.WireBytes, piece.Receivers
		return
	}
	if t.onEvent != nil {
		t.onEvent(e)
	}
}

func (t *pipeTotals) report(to []Endpoint) {
	for _, e := range to {
		if total := t.sent[e.String()]; t.onEvent != nil {
			total.Duration = time.Since(t.start)
			t.onEvent(*total)
		}
	}
}
