package transport

import (
	"context"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A stream carries packets from the goroutine that makes them to the one that
// sends them, in a few buffers that go round.
type stream struct {
	full, free chan *packetio.Builder
	orders     chan stretch // for repair, from the sender

	current *packetio.Builder // the sender's
	rest    batch
}

// A batch is packets of one size, end to end.
type batch struct {
	packets []byte
	size    int
	isKey   bool // it is no packet, but a key for a sealed line
}

func single(datagram []byte) batch { return batch{packets: datagram, size: len(datagram)} }

func (b batch) count() int64 { return int64(len(b.packets) / b.size) }

// batchBytes holds 176 packets at MTU 1500: whole groups for the hash's lanes, and
// four writes' worth for the kernel.
const batchBytes = 246_400

// newStream runs ahead by about so many bytes.
func newStream(ahead int64) *stream {
	buffers := int(min(max(ahead/batchBytes, 2), 32))
	s := &stream{orders: make(chan stretch, 64), full: make(chan *packetio.Builder, buffers), free: make(chan *packetio.Builder, buffers)}
	for range buffers {
		s.free <- new(packetio.Builder)
	}
	return s
}

// fill makes a packet of each block.
func (s *stream) fill(ctx context.Context, blocks codec.Selection, wrap codec.Wrapper) error {
	var b *packetio.Builder
	handOver := func() {
		b.Bytes() // hash here, not in the sender's goroutine
		s.full <- b
		b = nil
	}
	err := blocks.Each(ctx, func(index int64, block []byte) error {
		if b == nil {
			select {
			case b = <-s.free:
				b.Reset()
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		if wrap(b, index, block); b.Len() >= batchBytes {
			handOver()
		}
		return nil
	})
	if err == nil && b != nil {
		handOver()
	}
	return err
}

// use makes b the buffer that take cuts from.
func (s *stream) use(b *packetio.Builder) {
	first, _, _ := packetio.Parse(b.Bytes(), b.Dialect)
	s.current, s.rest = b, batch{packets: b.Bytes(), size: len(first.Bytes())}
}

// take returns up to n packets of the current buffer. They are valid until release.
func (s *stream) take(n int64) batch {
	taken := batch{packets: s.rest.packets[:min(n, s.rest.count())*int64(s.rest.size)], size: s.rest.size}
	s.rest.packets = s.rest.packets[len(taken.packets):]
	return taken
}

// release hands the current buffer back if it is used up.
func (s *stream) release() {
	if len(s.rest.packets) == 0 {
		s.free <- s.current
	}
}
