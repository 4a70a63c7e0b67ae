package bundle

import (
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/par3cast/par3cast/internal/parallel"
)

const (
	// frameSize is how many new bytes make a frame, and so the window that a receiver needs.
	// Frames are compressed side by side, and larger ones gain little.
	frameSize = 4 << 20
	// compressorMemory is about what it takes to compress one frame.
	compressorMemory = 5 * frameSize
)

// newCompressor returns one for frames. What does not shrink is stored in them as it is.
func newCompressor() *zstd.Encoder {
	// Every file has its hash, so frames need no checksum. These options cannot fail.
	c, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(frameSize), zstd.WithEncoderCRC(false))
	return c
}

// compress appends one frame to dst.
func compress(dst, content []byte) []byte { return newCompressor().EncodeAll(content, dst) }

// decompressing returns a reader of frames that starts no goroutine.
func decompressing(frames io.Reader) (*zstd.Decoder, error) {
	return zstd.NewReader(frames, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(frameSize), zstd.WithDecoderMaxMemory(frameSize))
}

// A frameWriter cuts a stream into frames, and compresses several at once. The result
// does not depend on how many.
type frameWriter struct {
	to      io.Writer
	atOnce  int      // zero has the writer's own goroutine compress
	filling *frame   // nil until there are bytes
	pending []*frame // oldest first
	idle    []*frame
}

type frame struct {
	content, compressed []byte
	done                chan struct{}
	compressor          *zstd.Encoder // has large tables, so it is used again with the buffers
}

func newFrameWriter(to io.Writer, memory int64) *frameWriter {
	atOnce := min(max(memory/compressorMemory, 1), int64(parallel.Workers(0)))
	return &frameWriter{to: to, atOnce: int(atOnce)}
}

func (w *frameWriter) takeIdle() *frame {
	if len(w.idle) == 0 {
		return &frame{compressor: newCompressor()}
	}
	f := w.idle[len(w.idle)-1]
	w.idle = w.idle[:len(w.idle)-1]
	return f
}

func (w *frameWriter) write(p []byte) error {
	for len(p) > 0 {
		if w.filling == nil {
			w.filling = w.takeIdle()
		}
		f := w.filling
		n := min(len(p), frameSize-len(f.content))
		f.content = append(f.content, p[:n]...)
		p = p[n:]
		if len(f.content) < frameSize {
			break
		}
		if err := w.advance(); err != nil {
			return err
		}
	}
	return nil
}

// advance starts to compress the frame that was being filled.
func (w *frameWriter) advance() error {
	f := w.filling
	w.filling = nil
	if w.atOnce == 0 {
		f.compress()
		return w.writeFrame(f)
	}
	if len(w.pending) == w.atOnce {
		if err := w.writeOldest(); err != nil {
			return err
		}
	}
	f.done = make(chan struct{})
	go func() {
		defer close(f.done)
		f.compress()
	}()
	w.pending = append(w.pending, f)
	return nil
}

func (w *frameWriter) writeOldest() error {
	f := w.pending[0]
	w.pending = w.pending[1:]
	<-f.done
	return w.writeFrame(f)
}

func (f *frame) compress() { f.compressed = f.compressor.EncodeAll(f.content, f.compressed[:0]) }

func (w *frameWriter) writeFrame(f *frame) error {
	f.content = f.content[:0]
	w.idle = append(w.idle, f)
	_, err := w.to.Write(f.compressed)
	return err
}

func (w *frameWriter) flush() error {
	if w.filling != nil {
		if err := w.advance(); err != nil {
			return err
		}
	}
	for len(w.pending) > 0 {
		if err := w.writeOldest(); err != nil {
			return err
		}
	}
	return nil
}
