// Package queue leads from a link to packets whose hashes are right.
//
// A goroutine reads the link without pause, so that the socket never waits for
// the disk. Datagrams queue up in chunks until the receiving loop takes them.
package queue

import (
	"net"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/packetio"
)

// chunksInBatch bounds a round of work, so that its data stays in the cache and
// its chunks are soon free again.
const chunksInBatch = 16

// An Arrival is a packet and its sender, which is nil if there is no way back.
type Arrival struct {
	Packet packetio.Packet
	From   net.Addr
}

// A Batch is what one call of Take found.
type Batch struct {
	// Arrivals are valid until the next Take.
	Arrivals []Arrival
	// Datagrams counts those that they came in, and those with no valid packet.
	Datagrams int
	// More says that the queue has more.
	More bool
	// End says why the link has ended, once nothing is left of it.
	End error
}

// A Queue reads a link. Only one goroutine may call its methods.
type Queue struct {
	in      link.Receiver
	pauses  bool          // when it is full, so that the link's buffer adds to it
	ready   chan struct{} // has a token if there may be something to take
	stopped chan struct{} // closed when the reader has ended

	// These belong to the caller of Take.
	lent     []*chunk
	arrivals []Arrival
	dialect  packetio.Dialect // of the last packet
	isClosed bool

	mu      sync.Mutex
	room    sync.Cond
	queued  []*chunk
	free    []*chunk
	unmade  int64 // chunks that may still be allocated
	dropped uint64
	closing bool
	end     error
}

// Start reads a link into a queue of up to so many bytes. The queue owns the link.
func Start(in link.Receiver, traits link.Traits, memory int64) *Queue {
	q := &Queue{
		in:      in,
		pauses:  traits.Waits || traits.Buffers,
		ready:   make(chan struct{}, 1),
		stopped: make(chan struct{}),
		unmade:  max(memory/chunkBytes, 2), // one to fill, and one that is lent
	}
	if traits.Waits { // nothing is gained by reading far ahead
		q.unmade = min(q.unmade, 2*chunksInBatch)
	}
	q.room.L = &q.mu
	go q.read()
	return q
}

func (q *Queue) read() {
	defer close(q.stopped)
	for {
		datagrams, err := q.in.Receive()
		q.store(datagrams, err)
		parallel.Notify(q.ready)
		if err != nil {
			return
		}
	}
}

func (q *Queue) store(datagrams []link.Datagram, end error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, d := range datagrams {
		c := q.chunkFor(len(d.Data))
		if c == nil {
			q.dropped++
			continue
		}
		c.add(d)
	}
	q.end = end
}

// chunkFor returns the chunk that the next datagram goes in, or nil if the queue is full.
func (q *Queue) chunkFor(size int) *chunk {
	if n := len(q.queued); n > 0 && q.queued[n-1].hasRoom(size) {
		return q.queued[n-1]
	}
	for q.pauses && len(q.free) == 0 && q.unmade == 0 && !q.closing {
		parallel.Notify(q.ready)
		q.room.Wait()
	}
	var c *chunk
	switch n := len(q.free); {
	case n > 0:
		c = q.free[n-1]
		q.free = q.free[:n-1]
	case q.unmade > 0:
		c = newChunk()
		q.unmade--
	default:
		return nil
	}
	q.queued = append(q.queued, c)
	return c
}

// Ready has a token when Take may find something.
func (q *Queue) Ready() <-chan struct{} { return q.ready }

// Take checks the oldest datagrams, on all cores. It does not wait for any.
func (q *Queue) Take() Batch {
	q.Release()
	batch := q.lend()
	parallel.Do(parallel.Workers(0), len(q.lent), func(_, i int) { q.lent[i].parse(q.dialect) })
	for _, c := range q.lent {
		q.arrivals = c.appendArrivals(q.arrivals)
		batch.Datagrams += len(c.datagrams)
	}
	if n := len(q.arrivals); n > 0 {
		q.dialect = q.arrivals[n-1].Packet.Dialect()
	}
	batch.Arrivals = q.arrivals
	return batch
}

func (q *Queue) lend() Batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := min(len(q.queued), chunksInBatch)
	q.lent = append(q.lent, q.queued[:n]...)
	clear(q.queued[:n])
	q.queued = q.queued[n:]
	if len(q.queued) == 0 {
		return Batch{End: q.end}
	}
	parallel.Notify(q.ready)
	return Batch{More: true}
}

// Release gives back the last batch's memory before the next Take would.
func (q *Queue) Release() {
	for _, c := range q.lent {
		c.reset()
	}
	clear(q.arrivals)
	q.arrivals = q.arrivals[:0]

	q.mu.Lock()
	defer q.mu.Unlock()
	q.free = append(q.free, q.lent...)
	q.lent = slices.Delete(q.lent, 0, len(q.lent))
	q.room.Signal()
}

// Shrink gives up the chunks that are not in use.
func (q *Queue) Shrink() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.unmade += int64(len(q.free))
	q.free = nil
}

// Drops counts the datagrams that reached this host and found the link's buffer
// or the queue full.
func (q *Queue) Drops() int64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return int64(q.dropped + q.in.Drops())
}

// Close closes the link and waits for the reader. What is queued can still be
// taken. Close may be called again.
func (q *Queue) Close() error {
	if q.isClosed {
		return nil
	}
	q.isClosed = true

	q.mu.Lock()
	q.closing = true
	q.room.Signal()
	q.mu.Unlock()

	err := q.in.Close()
	<-q.stopped
	return err
}
