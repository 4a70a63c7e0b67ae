package transport

import (
	"net"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/packetio"
)

// An intake reads a link without pause, so that the socket never waits for the
// disk. Datagrams queue up in chunks until the session takes them. Only when
// that queue is full does it pause, so that the socket's buffer adds to it.
type intake struct {
	*listener
	ready   chan struct{} // has a token if there may be something to take
	stopped chan struct{}
	dialect packetio.Dialect // of the last packet taken

	mu      sync.Mutex
	room    sync.Cond
	queued  []*chunk
	free    []*chunk
	unmade  int64 // chunks that may still be allocated
	dropped uint64
	closing bool
	err     error // why the link ended
}

// A chunk holds datagrams end to end.
type chunk struct {
	data      []byte
	datagrams [][]byte // in data
	packets   []packetio.Packet
	origins   []origin
}

// An origin is the sender of a chunk's datagrams up to the next origin.
type origin struct {
	from               net.Addr
	datagrams, packets int // how many the chunk has up to the end of these
}

func (c *chunk) add(d link.Datagram) {
	c.data = append(c.data, d.Data...)
	c.datagrams = append(c.datagrams, c.data[len(c.data)-len(d.Data):])
	if n := len(c.origins); n == 0 || !link.SameAddr(c.origins[n-1].from, d.From) {
		c.origins = append(c.origins, origin{from: d.From})
	}
	c.origins[len(c.origins)-1].datagrams = len(c.datagrams)
}

func (c *chunk) parse(likely packetio.Dialect) {
	first := 0
	for i, o := range c.origins {
		c.packets = packetio.ParseAll(c.packets, c.datagrams[first:o.datagrams], likely)
		c.origins[i].packets, first = len(c.packets), o.datagrams
	}
}

const (
	chunkBytes = 256 << 10

	// chunksAtOnce bounds a round of work, so that its data stays in the cache and
	// its chunks are soon free again.
	chunksAtOnce = 16
)

func startIntake(l *listener, memory int64) *intake {
	in := &intake{listener: l, ready: make(chan struct{}, 1), stopped: make(chan struct{}), unmade: max(memory/chunkBytes, 2)}
	if l.waits {
		in.unmade = min(in.unmade, 2*chunksAtOnce)
	}
	in.room.L = &in.mu
	go in.read()
	return in
}

func (in *intake) read() {
	defer close(in.stopped)
	for err := error(nil); err == nil; {
		var datagrams []link.Datagram
		datagrams, err = in.Receive()
		in.mu.Lock()
		for _, datagram := range datagrams {
			if c := in.chunkFor(len(datagram.Data)); c != nil {
				c.add(datagram)
			} else {
				in.dropped++
			}
		}
		in.err = err
		in.mu.Unlock()
		parallel.Notify(in.ready)
	}
}

// chunkFor returns the chunk that the next datagram goes in, or nil if the queue is full.
func (in *intake) chunkFor(size int) (c *chunk) {
	if n := len(in.queued); n > 0 {
		if c = in.queued[n-1]; len(c.data)+size <= chunkBytes && len(c.datagrams) < chunkBytes/256 {
			return c
		}
	}
	for in.buffers && len(in.free) == 0 && in.unmade == 0 && !in.closing {
		parallel.Notify(in.ready)
		in.room.Wait()
	}
	switch n := len(in.free); {
	case n > 0:
		c, in.free = in.free[n-1], in.free[:n-1]
	case in.unmade > 0:
		c = &chunk{data: make([]byte, 0, chunkBytes)}
		in.unmade--
	default:
		return nil
	}
	in.queued = append(in.queued, c)
	return c
}

// take checks some of the queued datagrams and calls use with each valid packet,
// in order. A packet is valid only during the call. Once nothing is left of a
// link that has ended, take returns the reason.
func (in *intake) take(use func(p packetio.Packet, from net.Addr)) (datagrams int, more bool, ended error) {
	in.mu.Lock()
	chunks := in.queued[:min(len(in.queued), chunksAtOnce)]
	in.queued = in.queued[len(chunks):]
	if more = len(in.queued) > 0; more {
		parallel.Notify(in.ready)
	} else {
		ended = in.err
	}
	in.mu.Unlock()

	parallel.Do(parallel.Workers(0), len(chunks), func(_, i int) { chunks[i].parse(in.dialect) })
	for _, c := range chunks {
		first := 0
		for _, o := range c.origins {
			for _, p := range c.packets[first:o.packets] {
				in.dialect = p.Dialect()
				use(p, o.from)
			}
			first = o.packets
		}
		datagrams += len(c.datagrams)
		c.data, c.datagrams, c.packets, c.origins = c.data[:0], c.datagrams[:0], c.packets[:0], c.origins[:0]
	}

	in.mu.Lock()
	defer in.mu.Unlock()
	in.free = append(in.free, chunks...)
	in.room.Signal()
	return datagrams, more, ended
}

// shrink gives up the chunks that are not in use.
func (in *intake) shrink() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.unmade, in.free, in.queued = in.unmade+int64(len(in.free)), nil, slices.Clone(in.queued)
}

// drops counts what reached this host and found the socket or the queue full.
func (in *intake) drops() int64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	return int64(in.dropped + in.Drops())
}

// Close closes the link and waits for the reader.
func (in *intake) Close() error {
	in.mu.Lock()
	in.closing = true
	in.room.Signal()
	in.mu.Unlock()
	err := in.listener.Close()
	<-in.stopped
	return err
}
