package series

import (
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
)

// widestSpan bounds the numbers from the oldest transfer under way to the newest. A receiver
// keeps track of 256, and would take any further ones for missed.
const widestSpan = 200

// A Position is how far one destination's series has come. Only the driver changes it, and any
// goroutine may read it.
type Position struct {
	start time.Time

	mu   sync.Mutex
	open map[*flight]uint64 // the numbers of the transfers under way
	next uint64
	feed body.Feed
}

func newPosition() *Position { return &Position{start: time.Now(), open: map[*flight]uint64{}} }

// begin gives a transfer the next number, and those that have fallen too far behind the ones after it.
func (p *Position) begin(f *flight, earlier []*flight) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.number(f)
	p.feed.Messages = f.transfer.NextMessage
	for _, other := range earlier {
		if p.next-p.open[other] > widestSpan {
			p.number(other)
		}
	}
}

func (p *Position) number(f *flight) {
	p.open[f] = p.next
	p.next++
}

func (p *Position) end(f *flight) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, f)
}

func (p *Position) oldest() uint64 {
	oldest := p.next
	for _, sequence := range p.open {
		oldest = min(oldest, sequence)
	}
	return oldest
}

// describe adds the series' state to the announcement of a transfer under way.
func (p *Position) describe(f *flight, a *body.Announcement) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.Sequence = p.open[f]
	a.Age = max(time.Since(p.start), 1)
	a.Open = a.Sequence - p.oldest()
	a.Feed.Messages = f.transfer.FirstMessage
}

// skipTo moves past messages that no piece will have.
func (p *Position) skipTo(message uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.feed.Messages = message
}

// Upcoming returns the announcement of the transfer that is yet to come.
func (p *Position) Upcoming() body.Announcement {
	p.mu.Lock()
	defer p.mu.Unlock()
	return body.Announcement{Sequence: p.next, Age: max(time.Since(p.start), 1), Open: p.next - p.oldest(), Feed: p.feed}
}
