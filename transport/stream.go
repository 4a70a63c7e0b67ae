package transport

import (
	"context"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A stream carries packets from the goroutine that makes them to the one that
// sends them, in a few buffers that go round.
type stream struct {
	blockSize  int
	full, free chan *packetio.Builder

	current *packetio.Builder // the sender's
	rest    batch
}

// A batch is packets of one size, end to end.
type batch struct {
	packets []byte
	size    int
}

func (b batch) count() int64 { return int64(len(b.packets) / b.size) }

const batchBytes = 240 << 10

// newStream runs ahead by about so many bytes.
func newStream(blockSize int, ahead int64) *stream {
	buffers := int(min(max(ahead/batchBytes, 2), 32))
	s := &stream{blockSize: blockSize, full: make(chan *packetio.Builder, buffers), free: make(chan *packetio.Builder, buffers)}
	for range buffers {
		s.free <- new(packetio.Builder)
	}
	return s
}

// fill makes a packet of each of the first count blocks.
func (s *stream) fill(ctx context.Context, blocks io.ReaderAt, count int64, wrap codec.Wrapper) error {
	size := int64(s.blockSize)
	buf := make([]byte, min(batchBytes/size, count)*size)
	for index := int64(0); index < count; {
		buf = buf[:min(int64(len(buf)), (count-index)*size)]
		if err := codec.ReadPadded(blocks, buf, index*size); err != nil {
			return err
		}
		var b *packetio.Builder
		select {
		case b = <-s.free:
		case <-ctx.Done():
			return ctx.Err()
		}
		b.Reset()
		for block := range slices.Chunk(buf, s.blockSize) {
			wrap(b, index, block)
			index++
		}
		b.Bytes() // hash here, not in the sender's goroutine
		s.full <- b
	}
	return nil
}

// use makes b the buffer that take cuts from.
func (s *stream) use(b *packetio.Builder) {
	first, _, _ := packetio.Parse(b.Bytes(), b.Dialect)
	s.current, s.rest = b, batch{b.Bytes(), len(first.Bytes())}
}

// take returns up to n packets of the current buffer. They are valid until release.
func (s *stream) take(n int64) batch {
	taken := batch{s.rest.packets[:min(n, s.rest.count())*int64(s.rest.size)], s.rest.size}
	s.rest.packets = s.rest.packets[len(taken.packets):]
	return taken
}

// release hands the current buffer back if it is used up.
func (s *stream) release() {
	if len(s.rest.packets) == 0 {
		s.free <- s.current
	}
}
