package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Builder makes a bundle's files from their runs. Each file must be built or skipped in its turn.
type Builder struct {
	frames *notingReader
	stream *zstd.Decoder
	// open returns the file that an origin lies in. It reads as zeros beyond its end.
	open   func(Origin) (io.ReaderAt, error)
	hasher fingerprint.Hasher

	// These are of the file that is being built.
	to      io.WriterAt
	pending []byte
	written int64
}

// buildBuffer makes system calls cheap, and is a power of two, which BLAKE3 is fastest with.
const buildBuffer = 256 << 10

// NewBuilder returns a Builder, which must be closed.
func NewBuilder(frames io.Reader, open func(Origin) (io.ReaderAt, error)) (*Builder, error) {
	b := &Builder{frames: &notingReader{from: frames}, open: open, hasher: fingerprint.BLAKE3.New(), pending: make([]byte, 0, buildBuffer)}
	var err error
	b.stream, err = decompressing(b.frames)
	return b, err
}

// Close frees the Builder's memory.
func (b *Builder) Close() { b.stream.Close() }

// Build writes an item's content, but for its pages of zeros. It returns [inputset.ErrMismatch]
// if that does not have its digest.
func (b *Builder) Build(ctx context.Context, item *Item, to io.WriterAt) error {
	b.to = to
	b.written = 0
	b.pending = b.pending[:0]
	b.hasher.Reset()
	for _, run := range item.Runs {
		if err := b.add(ctx, run); err != nil {
			return err
		}
	}
	if err := b.flush(); err != nil {
		return err
	}
	if b.hasher.FinishDigest() != item.Digest {
		return inputset.ErrMismatch
	}
	return nil
}

func (b *Builder) add(ctx context.Context, run Run) error {
	if run.From == Earlier && run.Offset+run.Length > b.written { // it may be in this very file
		if err := b.flush(); err != nil {
			return err
		}
	}
	for run.Length > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		used := len(b.pending)
		n := int(min(run.Length, int64(buildBuffer-used)))
		b.pending = b.pending[:used+n]
		if err := b.fill(b.pending[used:], run.Origin); err != nil {
			return err
		}
		run.Length -= int64(n)
		run.Offset += int64(n)
		if len(b.pending) < buildBuffer {
			break
		}
		if err := b.flush(); err != nil {
			return err
		}
	}
	return nil
}

func (b *Builder) fill(p []byte, from Origin) error {
	switch from.From {
	case Zeros:
		clear(p)
		return nil
	case New:
		_, err := io.ReadFull(b.stream, p)
		return b.explain(err)
	}
	file, err := b.open(from)
	if err != nil {
		return err
	}
	return codec.ReadPadded(file, p, from.Offset)
}

func (b *Builder) flush() error {
	_, _ = b.hasher.Write(b.pending)
	err := safefs.WriteSparse(b.to, b.pending, b.written)
	b.written += int64(len(b.pending))
	b.pending = b.pending[:0]
	return err
}

// Skip passes over the new bytes of an item that need not be built.
func (b *Builder) Skip(ctx context.Context, item *Item) error {
	for _, run := range item.Runs {
		if run.From != New {
			continue
		}
		_, err := io.CopyN(io.Discard, stoppable{ctx: ctx, from: b.stream}, run.Length)
		if err != nil {
			return cmp.Or(ctx.Err(), b.explain(err))
		}
	}
	return nil
}

// explain tells a disk that fails from frames that are wrong.
func (b *Builder) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case b.frames.err != nil:
		return b.frames.err
	}
	return MalformedError{fmt.Errorf("its frames do not hold the files: %w", err)}
}

// A notingReader remembers why it has failed.
type notingReader struct {
	from io.Reader
	err  error
}

func (r *notingReader) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		r.err = err
	}
	return n, err
}

// Verify fails unless some content is that of a file's entry.
func Verify(ctx context.Context, content io.Reader, e *Entry) error {
	hasher := fingerprint.BLAKE3.New()
	buffer := make([]byte, min(e.Size+1, buildBuffer))
	if _, err := io.CopyBuffer(hasher, stoppable{ctx: ctx, from: content}, buffer); err != nil {
		return err
	}
	if hasher.FinishDigest() != e.Digest {
		return inputset.ErrMismatch
	}
	return nil
}
