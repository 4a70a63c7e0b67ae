package transport

import (
	"context"
	"io"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// A stream carries packets from the goroutine that makes them to the one that
// sends them, in a few buffers that go round.
type stream struct {
	blockSize  int
	full, free chan batch

	current batch // the sender's
	rest    []byte
}

// A batch is packets of one size, end to end.
type batch struct {
	packets []byte
	size    int
}

const batchBytes = 240 << 10

// newStream runs ahead by about so many bytes.
func newStream(blockSize int, ahead int64) *stream {
	buffers := int(min(max(ahead/batchBytes, 2), 32))
	s := &stream{blockSize: blockSize, full: make(chan batch, buffers), free: make(chan batch, buffers)}
	for range buffers {
		s.free <- batch{}
	}
	return s
}

// fill makes a packet of each of the first count blocks.
func (s *stream) fill(ctx context.Context, blocks io.ReaderAt, count int64, appendPacket func(dst []byte, index int64, block []byte) []byte) error {
	size := int64(s.blockSize)
	buf := make([]byte, min(batchBytes/size, count)*size)
	for index := int64(0); index < count; {
		buf = buf[:min(int64(len(buf)), (count-index)*size)]
		if err := codec.ReadPadded(blocks, buf, index*size); err != nil {
			return err
		}
		var b batch
		select {
		case b = <-s.free:
		case <-ctx.Done():
			return ctx.Err()
		}
		b.packets = b.packets[:0]
		for at := 0; at < len(buf); at += s.blockSize {
			b.packets = appendPacket(b.packets, index, buf[at:at+s.blockSize])
			index++
		}
		b.size = len(b.packets) / (len(buf) / s.blockSize)
		s.full <- b
	}
	return nil
}

func (s *stream) fillRecovery(ctx context.Context, set *codec.Set, root packetio.Ref, store io.ReaderAt, rows int64) error {
	return s.fill(ctx, store, rows*int64(set.Cohorts), func(dst []byte, index int64, block []byte) []byte {
		return set.AppendRecovery(dst, root, index, block)
	})
}

// use makes b the batch that take cuts from.
func (s *stream) use(b batch) { s.current, s.rest = b, b.packets }

// take returns up to n packets of the current batch. They are valid until release.
func (s *stream) take(n int64) batch {
	bytes := min(n*int64(s.current.size), int64(len(s.rest)))
	packets := s.rest[:bytes]
	s.rest = s.rest[bytes:]
	return batch{packets, s.current.size}
}

// release hands the current batch back if it is used up.
func (s *stream) release() {
	if len(s.rest) == 0 {
		s.free <- s.current
	}
}
