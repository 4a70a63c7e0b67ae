package queue

import (
	"net"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/packetio"
)

const (
	chunkBytes = 256 << 10
	// chunkDatagrams bounds the bookkeeping of a chunk that is filled with tiny datagrams.
	chunkDatagrams = 1024
)

// A chunk holds datagrams end to end.
type chunk struct {
	data      []byte
	datagrams [][]byte // in data
	packets   []packetio.Packet
	origins   []origin
}

// An origin is the sender of a chunk's datagrams up to the next origin.
type origin struct {
	from net.Addr
	// These count the chunk's datagrams and packets up to the end of this origin's.
	datagrams, packets int
}

func newChunk() *chunk { return &chunk{data: make([]byte, 0, chunkBytes)} }

func (c *chunk) hasRoom(size int) bool {
	return len(c.data)+size <= chunkBytes && len(c.datagrams) < chunkDatagrams
}

func (c *chunk) add(d link.Datagram) {
	start := len(c.data)
	c.data = append(c.data, d.Data...)
	c.datagrams = append(c.datagrams, c.data[start:])
	if n := len(c.origins); n == 0 || !link.SameAddr(c.origins[n-1].from, d.From) {
		c.origins = append(c.origins, origin{from: d.From})
	}
	c.origins[len(c.origins)-1].datagrams = len(c.datagrams)
}

// parse finds the packets whose hashes are right.
func (c *chunk) parse(likely packetio.Dialect) {
	first := 0
	for i := range c.origins {
		o := &c.origins[i]
		c.packets = packetio.ParseAll(c.packets, c.datagrams[first:o.datagrams], likely)
		o.packets = len(c.packets)
		first = o.datagrams
	}
}

// appendArrivals adds the packets of a chunk that has been parsed.
func (c *chunk) appendArrivals(arrivals []Arrival) []Arrival {
	first := 0
	for _, o := range c.origins {
		for _, p := range c.packets[first:o.packets] {
			arrivals = append(arrivals, Arrival{Packet: p, From: o.from})
		}
		first = o.packets
	}
	return arrivals
}

func (c *chunk) reset() {
	c.data = c.data[:0]
	c.datagrams = c.datagrams[:0]
	c.packets = c.packets[:0]
	c.origins = c.origins[:0]
}
