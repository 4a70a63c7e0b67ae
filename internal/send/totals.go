package send

import (
	"cmp"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/packetio"
)

// Totals turn the events of a pipe's or a feed's pieces into those of one transfer.
type Totals struct {
	emit  report.Emitter
	start time.Time

	mu   sync.Mutex
	id   packetio.SetID
	name string
	sent map[string]*report.Sent // by destination
}

// NewTotals returns Totals that hand their events to emit.
func NewTotals(emit report.Emitter) *Totals {
	return &Totals{emit: emit, start: time.Now(), sent: map[string]*report.Sent{}}
}

// SetRun says whose pipe it is, before the first piece.
func (t *Totals) SetRun(run uint64) { t.id = report.PipeID(run) }

// Note is the report.Emitter for the pieces.
func (t *Totals) Note(e report.Event) {
	if folded := t.fold(e); folded != nil {
		t.emit(folded)
	}
}

// fold returns the event to pass on, if any.
func (t *Totals) fold(e report.Event) report.Event {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch piece := e.(type) {
	case report.Plan:
		if t.sent[piece.To] != nil {
			return nil
		}
		t.sent[piece.To] = &report.Sent{To: piece.To, Set: t.id}
		t.name = piece.Name
		piece.Pipe = !piece.Feed
		return piece
	case report.Progress:
		return report.Progress{To: piece.To, Set: t.id, Name: piece.Name, Done: t.sent[piece.To].WireBytes + piece.Done, Left: -1}
	case report.PeerStatus:
		piece.Set = t.id
		return piece
	case report.Sent:
		t.sent[piece.To].Add(piece)
		return nil
	}
	return e
}

// Record reports the stream as the one file that has left for a destination.
func (t *Totals) Record(to string, stream *DigestedStream) {
	t.mu.Lock()
	name := t.name
	t.mu.Unlock()
	t.emit(report.SentFile{To: to, Set: t.id, Path: name, Bytes: stream.bytes, Hash: stream.digest.Hex()})
}

// Finish reports that a destination has got the whole pipe.
func (t *Totals) Finish(to string) {
	t.mu.Lock()
	total := *cmp.Or(t.sent[to], &report.Sent{To: to, Set: t.id}) // a feed may have had no message
	t.mu.Unlock()
	total.Duration = time.Since(t.start)
	t.emit(total)
}
