package sink

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
)

// copyBytes is the size of one write to a stream.
const copyBytes = 256 << 10

// A Writer is an Output for the bytes of one file or one pipe: the first that has any ready.
type Writer struct {
	to       io.Writer
	patience time.Duration
	buffer   []byte
	owner    atomic.Pointer[writerStream]
	spent    atomic.Bool
	writing  atomic.Pointer[time.Time] // when the Write that is under way began
}

// NewWriter returns a sink that writes to w. After its context has ended, it
// starts no Write, and waits for one under way no longer than patience.
func NewWriter(w io.Writer, patience time.Duration) *Writer {
	return &Writer{to: w, patience: patience, buffer: make([]byte, copyBytes)}
}

// Check implements Output.
func (w *Writer) Check(a body.Announcement) error {
	if a.Files != 1 {
		return notOneFile(a.Files)
	}
	return nil
}

// Put implements Sink. A file is a stream of one piece.
func (w *Writer) Put(ctx context.Context, d Delivery) (Receipt, error) {
	stream := &writerStream{writer: w}
	defer stream.end()
	return stream.Put(ctx, d)
}

// Stream implements Output.
func (w *Writer) Stream(uint64) Stream {
	return &writerStream{writer: w, digester: fingerprint.BLAKE3.New()}
}

// IsSpent implements Finite.
func (w *Writer) IsSpent() bool { return w.spent.Load() }

// IsBlocked implements Blockable.
func (w *Writer) IsBlocked(now time.Time) bool {
	const longWrite = time.Second
	began := w.writing.Load()
	return began != nil && now.Sub(*began) >= longWrite
}

func (w *Writer) copy(ctx context.Context, from io.Reader) (written int64, err error) {
	for {
		n, readErr := io.ReadFull(from, w.buffer)
		isLast := errors.Is(readErr, io.EOF) || errors.Is(readErr, io.ErrUnexpectedEOF)
		if readErr != nil && !isLast {
			return written, readErr
		}
		n, err = w.write(ctx, w.buffer[:n])
		written += int64(n)
		if err != nil || isLast {
			return written, err
		}
	}
}

// write runs on a goroutine of its own, since nothing can interrupt a Write.
func (w *Writer) write(ctx context.Context, p []byte) (int, error) {
	if err := ctx.Err(); err != nil || len(p) == 0 {
		return 0, err
	}
	type result struct {
		n   int
		err error
	}
	done := make(chan result, 1)
	w.writing.Store(new(time.Now()))
	defer w.writing.Store(nil)
	go func() {
		n, err := w.to.Write(p)
		if err == nil && n < len(p) {
			err = io.ErrShortWrite
		}
		done <- result{n: n, err: err}
	}()
	select {
	case r := <-done:
		return r.n, r.err
	case <-ctx.Done():
	}
	select {
	case r := <-done:
		return r.n, r.err
	case <-time.After(w.patience):
		return 0, ctx.Err()
	}
}

type writerStream struct {
	writer *Writer
	label  string // set before it becomes the owner
	// digester has hashed just what was written. It is nil after a failure, and for a file,
	// whose digest is known.
	digester fingerprint.Hasher
}

func (s *writerStream) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if !d.IsWhole() {
		return Receipt{}, nil
	}
	opened, err := d.openOnlyFile()
	if err != nil {
		return Receipt{}, err
	}
	defer opened.Close()
	var file io.Reader = opened
	switch owner := s.writer.owner.Load(); {
	case owner == nil:
		s.label = d.Label
		s.writer.owner.Store(s)
	case owner != s:
		return Receipt{}, UnfitError{fmt.Errorf("%q has the output", owner.label)}
	}
	if s.digester != nil {
		file = io.TeeReader(file, s.digester)
	}
	var receipt Receipt
	receipt.Streamed, err = s.writer.copy(ctx, file)
	if err != nil {
		s.digester = nil
	}
	if s.digester != nil && d.Piece == body.LastPiece {
		receipt.Digest = s.digester.FinishDigest()
	}
	return receipt, err
}

func (s *writerStream) Close(bool) (string, error) {
	s.end()
	return "", nil
}

// end makes sure that nothing follows the stream's bytes.
func (s *writerStream) end() {
	if s.writer.owner.Load() == s {
		s.writer.spent.Store(true)
	}
}
