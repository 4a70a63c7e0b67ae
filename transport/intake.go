package transport

import (
	"sync"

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
		var datagrams [][]byte
		datagrams, err = in.Receive()
		in.mu.Lock()
		for _, datagram := range datagrams {
			if c := in.chunkFor(len(datagram)); c != nil {
				c.data = append(c.data, datagram...)
				c.datagrams = append(c.datagrams, c.data[len(c.data)-len(datagram):])
			} else {
				in.dropped++
			}
		}
		in.err = err
		in.mu.Unlock()
		in.signal()
	}
}

func (in *intake) signal() {
	select {
	case in.ready <- struct{}{}:
	default:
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
		in.signal()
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
func (in *intake) take(use func(packetio.Packet)) (datagrams int, more bool, ended error) {
	in.mu.Lock()
	chunks := in.queued[:min(len(in.queued), chunksAtOnce)]
	in.queued = in.queued[len(chunks):]
	if more = len(in.queued) > 0; more {
		in.signal()
	} else {
		ended = in.err
	}
	in.mu.Unlock()

	parallel.Do(parallel.Workers(0), len(chunks), func(_, i int) {
		chunks[i].packets = packetio.ParseAll(chunks[i].packets, chunks[i].datagrams, in.dialect)
	})
	for _, c := range chunks {
		for _, p := range c.packets {
			in.dialect = p.Dialect()
			use(p)
		}
		datagrams += len(c.datagrams)
		c.data, c.datagrams, c.packets = c.data[:0], c.datagrams[:0], c.packets[:0]
	}

	in.mu.Lock()
	defer in.mu.Unlock()
	in.free = append(in.free, chunks...)
	in.room.Signal()
	return datagrams, more, ended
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
