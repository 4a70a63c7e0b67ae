package inputset

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
)

// ErrMismatch reports content that does not have its hash.
var ErrMismatch = errors.New("content does not match its hash")

// Open reads a file out of the block space. Unprotected bytes are zeros.
func (t *Tree) Open(e *Entry, blocks io.ReaderAt) io.Reader {
	if offset, length, ok := t.Span(e); ok && length == e.Size {
		return io.NewSectionReader(blocks, offset, length)
	}
	var parts []io.Reader
	for x := range t.Extents(e) {
		switch {
		case x.InBlocks():
			parts = append(parts, io.NewSectionReader(blocks, x.Offset, x.Length))
		case x.Tail != nil:
			parts = append(parts, strings.NewReader(x.Tail.Inline))
		default:
			parts = append(parts, io.LimitReader(zeros{}, x.Length))
		}
	}
	return io.MultiReader(parts...)
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// A Checker hashes the files of a tree. Only one goroutine may use it at a time.
type Checker struct {
	tree      *Tree
	hasher    fingerprint.Hasher
	pieces    PieceReader
	describer Describer

	digester fingerprint.Hasher // nil unless the digest takes a hash of its own
	digest   fingerprint.Digest
}

// NewChecker returns a Checker for t.
func (t *Tree) NewChecker() *Checker {
	return &Checker{tree: t, hasher: body.Hashes(t.Dialect).New()}
}

func writeTo(w io.Writer) func(piece []byte) error {
	return func(piece []byte) error {
		_, err := w.Write(piece)
		return err
	}
}

// Verify reads e.Size bytes of content, and returns ErrMismatch unless they have
// the file's hashes.
func (c *Checker) Verify(ctx context.Context, e *Entry, content io.Reader) error {
	return c.Copy(ctx, nil, e, content)
}

// Copy is Verify that also writes the content, unless w is nil.
func (c *Checker) Copy(ctx context.Context, w io.Writer, e *Entry, content io.Reader) error {
	c.begin()
	if c.tree.lacksHash(e) {
		return c.copyByBlocks(ctx, w, e, content)
	}
	return c.verifyRest(ctx, w, e, content, 0)
}

// verifyRest takes the content after so many bytes of the first chunk, which the hasher has.
func (c *Checker) verifyRest(ctx context.Context, w io.Writer, e *Entry, content io.Reader, hashed uint64) error {
	byChunk := body.HashesChunks(c.tree.Dialect)
	content = c.digesting(content)
	for _, chunk := range e.Chunks {
		from := content
		var to io.Writer = c.hasher
		if chunk.Unprotected {
			to = io.Discard
		}
		if w != nil { // writing takes as long as reading and hashing together
			from = io.TeeReader(content, to)
			to = w
		}
		err := c.pieces.Each(ctx, from, chunk.Length-hashed, writeTo(to))
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return ErrMismatch
		}
		if err != nil {
			return err
		}
		hashed = 0
		if byChunk && !chunk.Unprotected {
			if sum := c.hasher.Finish(); sum != chunk.Hash {
				return ErrMismatch
			}
		}
	}
	if hash := c.finish(e); !byChunk && hash != e.Hash {
		return ErrMismatch
	}
	return nil
}
