package feed

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/parallel"
)

const (
	// fullRun is the bytes at which a run takes no more. Pieces are cut between runs.
	fullRun = 4 << 10
	// runOverhead is about the memory that a run takes beside its messages.
	runOverhead = 96
)

// A run is messages that wait.
type run struct {
	message.Run
	began    time.Time
	isSealed bool
}

func (r *run) weight() int64 { return int64(r.Size()) + runOverhead }

// A backlog is the messages that some destination has not taken yet. It is safe for concurrent use.
type backlog struct {
	limit int64
	sheds bool          // when it is full, so that the input never waits
	news  chan struct{} // has a token when a destination may have work
	room  chan struct{} // has a token when runs have gone

	mu      sync.Mutex
	runs    []*run
	weight  int64
	next    uint64 // the number of the next message
	cursors []cursor
	tooLong int64
	// fullSince is zero unless the input has had to wait, and the backlog has not been half empty since.
	fullSince time.Time
	hasEnded  bool
}

// A cursor is how far one destination has come.
type cursor struct {
	taken   int   // of the runs
	waiting int64 // the weight of the others
	shed    int64 // messages that it will never get
}

func newBacklog(limit int64, sheds bool, destinations int) *backlog {
	return &backlog{limit: limit, sheds: sheds, news: make(chan struct{}, 1), room: make(chan struct{}, 1), cursors: make([]cursor, destinations)}
}

func (b *backlog) lock() (unlock func()) {
	b.mu.Lock()
	return b.mu.Unlock
}

// readFrom takes messages until there are no more, or ctx ends.
func (b *backlog) readFrom(ctx context.Context, messages <-chan []byte) {
	defer b.end()
	for ctx.Err() == nil {
		if hasRoom := b.makeRoom(); !hasRoom {
			_ = parallel.Await(ctx, b.room) // the loop looks at ctx
			continue
		}
		select {
		case m, isOpen := <-messages:
			if !isOpen {
				return
			}
			b.add(m)
		case <-ctx.Done():
		}
	}
}

func (b *backlog) end() {
	defer b.lock()()
	b.hasEnded = true
	parallel.Notify(b.news)
}

// makeRoom sheds the oldest runs if it may, or if they keep a destination waiting that has had them all.
func (b *backlog) makeRoom() (hasRoom bool) {
	defer b.lock()()
	isStarved := func(c cursor) bool { return c.waiting == 0 }
	for b.weight > b.limit && (b.sheds || slices.ContainsFunc(b.cursors, isStarved)) {
		for i := range b.cursors {
			if c := &b.cursors[i]; c.taken == 0 {
				c.shed += int64(b.runs[0].Count)
				b.advance(c)
			}
		}
		b.release()
	}
	switch {
	case b.weight > b.limit && b.fullSince.IsZero():
		b.fullSince = time.Now()
	case b.weight <= b.limit/2:
		b.fullSince = time.Time{}
	}
	return b.weight <= b.limit
}

// add numbers a message, even one that is too long: so a receiver learns of it too.
func (b *backlog) add(m []byte) {
	defer b.lock()()
	b.next++
	if len(m) > message.Longest {
		b.tooLong++
		b.openRun(b.next)
		return
	}
	if len(b.runs) == 0 || b.last().isSealed || b.last().Size() >= fullRun {
		b.openRun(b.next - 1)
	}
	before := b.last().weight()
	b.last().Add(m)
	b.grow(b.last().weight() - before)
}

func (b *backlog) last() *run { return b.runs[len(b.runs)-1] }

func (b *backlog) openRun(first uint64) {
	b.runs = append(b.runs, &run{Run: message.Run{First: first}, began: time.Now()})
	b.grow(runOverhead)
	parallel.Notify(b.news)
}

func (b *backlog) grow(weight int64) {
	b.weight += weight
	for i := range b.cursors {
		b.cursors[i].waiting += weight
	}
}

// advance moves a cursor past its next run, which takes no more messages then.
func (b *backlog) advance(c *cursor) *run {
	r := b.runs[c.taken]
	r.isSealed = true
	c.taken++
	c.waiting -= r.weight()
	return r
}

// release lets go of the runs that every destination has passed.
func (b *backlog) release() {
	passed := slices.MinFunc(b.cursors, func(a, b cursor) int { return a.taken - b.taken }).taken
	for _, r := range b.runs[:passed] {
		b.weight -= r.weight()
	}
	clear(b.runs[:passed])
	b.runs = b.runs[passed:]
	for i := range b.cursors {
		b.cursors[i].taken -= passed
	}
	parallel.Notify(b.room)
}

// take returns a destination's next runs, of about so many bytes. If they may wait for more until
// they are so old, it returns how much longer that is.
func (b *backlog) take(to int, bytes int64, age time.Duration) (runs []*message.Run, wait time.Duration) {
	defer b.lock()()
	c := &b.cursors[to]
	if c.waiting == 0 {
		return nil, 0
	}
	if wait := age - time.Since(b.runs[c.taken].began); wait > 0 && c.waiting < min(bytes, b.limit/2) && !b.hasEnded {
		return nil, wait
	}
	for bytes > 0 && c.waiting > 0 {
		r := b.advance(c)
		runs = append(runs, &r.Run)
		bytes -= r.weight()
	}
	b.release()
	return runs, 0
}

// giveUp sheds all that waits for a destination.
func (b *backlog) giveUp(to int) {
	defer b.lock()()
	for c := &b.cursors[to]; c.waiting > 0; {
		c.shed += int64(b.advance(c).Count)
	}
	b.release()
}

// isOver reports whether a destination has taken all that there will be.
func (b *backlog) isOver(to int) bool {
	defer b.lock()()
	return b.hasEnded && b.cursors[to].waiting == 0
}

func (b *backlog) numbered() uint64 {
	defer b.lock()()
	return b.next
}

// A census is what has become of the messages so far.
type census struct {
	tooLong, waiting int64
	shed             []int64 // by destination
	fullSince        time.Time
}

func (b *backlog) census() census {
	defer b.lock()()
	c := census{tooLong: b.tooLong, fullSince: b.fullSince}
	if len(b.runs) > 0 {
		c.waiting = int64(b.next - b.runs[0].First)
	}
	for _, at := range b.cursors {
		c.shed = append(c.shed, at.shed)
	}
	return c
}
