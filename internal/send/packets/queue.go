package packets

import (
	"context"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A Burst is datagrams of one size, end to end.
type Burst struct {
	Bytes []byte
	Size  int
	// IsKey says that it is no packet, but a key for a sealed link.
	IsKey bool
}

// Single returns the Burst of one datagram.
func Single(datagram []byte) Burst { return Burst{Bytes: datagram, Size: len(datagram)} }

// Count returns the number of datagrams.
func (b Burst) Count() int64 { return int64(len(b.Bytes) / b.Size) }

const (
	// bufferBytes holds 176 packets at MTU 1500: whole groups for the hash's lanes,
	// and four writes' worth for the kernel.
	bufferBytes = 246_400
	// With two buffers, one is filled while the other is sent. More ride out a slow read.
	fewestBuffers = 2
	// UsualLead is the bytes beyond which running ahead gains no speed.
	UsualLead = 32 * bufferBytes
)

// A Queue carries packets from the goroutine that makes them to the one that
// sends them, in a few buffers that go round.
type Queue struct {
	full, free chan *packetio.Builder

	// These are the sender's.
	current *packetio.Builder
	rest    Burst // of current
}

// NewQueue returns a Queue that runs ahead by about so many bytes.
func NewQueue(ahead int64) *Queue {
	buffers := int(max(ahead/bufferBytes, fewestBuffers))
	q := &Queue{full: make(chan *packetio.Builder, buffers), free: make(chan *packetio.Builder, buffers)}
	for range buffers {
		q.free <- new(packetio.Builder)
	}
	return q
}

// fill makes a packet of each block.
func (q *Queue) fill(ctx context.Context, blocks codec.Selection, wrap codec.Wrapper) error {
	var b *packetio.Builder
	handOver := func() {
		b.Bytes() // hash here, not in the sender's goroutine
		q.full <- b
		b = nil
	}
	err := blocks.Each(ctx, func(index int64, block []byte) error {
		if b == nil {
			select {
			case b = <-q.free:
				b.Reset()
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		wrap(b, index, block)
		if b.Len() >= bufferBytes {
			handOver()
		}
		return nil
	})
	if err == nil && b != nil {
		handOver()
	}
	return err
}

// Await returns the size of the next packets, once there are some. If it has to
// wait for a buffer, it does so through wait.
func (q *Queue) Await(wait func(<-chan *packetio.Builder) (*packetio.Builder, error)) (size int, err error) {
	if q.current != nil {
		return q.rest.Size, nil
	}
	select {
	case q.current = <-q.full:
	default:
		if q.current, err = wait(q.full); err != nil {
			return 0, err
		}
	}
	first, _, _ := packetio.Parse(q.current.Bytes(), q.current.Dialect) // we have just made it
	q.rest = Burst{Bytes: q.current.Bytes(), Size: len(first.Bytes())}
	return q.rest.Size, nil
}

// Take returns up to n packets, after Await. They are valid until Release.
func (q *Queue) Take(n int64) Burst {
	length := min(n, q.rest.Count()) * int64(q.rest.Size)
	taken := Burst{Bytes: q.rest.Bytes[:length], Size: q.rest.Size}
	q.rest.Bytes = q.rest.Bytes[length:]
	return taken
}

// Release hands the buffer back if it is used up.
func (q *Queue) Release() {
	if len(q.rest.Bytes) == 0 {
		q.free <- q.current
		q.current = nil
	}
}
