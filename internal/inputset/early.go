package inputset

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// An EarlyHash is what has been hashed of the block space while it arrived. That spares
// a file at its start some or all of its reading.
type EarlyHash interface {
	// Add takes some bytes, which replace whatever was there.
	Add(p []byte, offset int64)
	// Forget says that the bytes from one offset up to another have changed.
	Forget(from, to int64)

	verify(ctx context.Context, c *Checker, f frontFile) error
}

// VerifyBlocks is Verify for a file in the block space. It uses up the early hash, which may be nil.
func (c *Checker) VerifyBlocks(ctx context.Context, e *Entry, blocks io.ReaderAt, early EarlyHash) error {
	offset, length, ok := c.tree.Span(e)
	if early == nil || !ok || offset != 0 || length == 0 || len(e.Chunks) != 1 || c.tree.lacksHash(e) {
		return c.Verify(ctx, e, c.tree.Open(e, blocks))
	}
	return early.verify(ctx, c, frontFile{entry: e, blocks: blocks, inBlocks: length})
}

// A frontFile is the first bytes of the block space, and then any inline tail.
type frontFile struct {
	entry    *Entry
	blocks   io.ReaderAt
	inBlocks int64
}

// from returns a reader of the file from an offset on.
func (f frontFile) from(offset int64) io.Reader {
	inline := f.entry.Chunks[0].Tail.Inline
	if offset >= f.inBlocks {
		return strings.NewReader(inline[offset-f.inBlocks:])
	}
	return io.MultiReader(io.NewSectionReader(f.blocks, offset, f.inBlocks-offset), strings.NewReader(inline))
}

func (f frontFile) ReadAt(p []byte, offset int64) (int, error) { return io.ReadFull(f.from(offset), p) }

// A head hashes the block space up to the first gap.
type head struct {
	length    int64
	isSpoiled bool
	checker   *Checker // has the hashes
}

// NewHead returns an early hash that takes no memory to speak of, and stops at the first gap.
func NewHead(d packetio.Dialect) EarlyHash {
	return &head{checker: (&Tree{Dialect: d}).NewDigestingChecker()}
}

func (h *head) Add(p []byte, offset int64) {
	h.Forget(offset, offset+int64(len(p)))
	if h.isSpoiled || offset != h.length {
		return
	}
	h.checker.add(p)
	h.length += int64(len(p))
}

func (h *head) Forget(from, _ int64) { h.isSpoiled = h.isSpoiled || from < h.length }

func (h *head) verify(ctx context.Context, c *Checker, f frontFile) error {
	if h.isSpoiled || h.length > f.inBlocks {
		return c.Verify(ctx, f.entry, f.from(0))
	}
	c.begin()
	c.hasher = h.checker.hasher
	c.digester = h.checker.digester
	return c.verifyRest(ctx, nil, f.entry, f.from(h.length), uint64(h.length))
}

// leaves hash all of the block space but the surroundings of its gaps.
type leaves struct {
	*fingerprint.Leaves
	size int64
}

// HasLeaves reports whether [NewLeaves] serves a dialect.
func HasLeaves(d packetio.Dialect) bool { return hashGivesDigest(d) }

// NewLeaves returns an early hash for a block space of a size. It takes [fingerprint.LeavesMemory].
func NewLeaves(size int64) EarlyHash { return leaves{Leaves: fingerprint.NewLeaves(size), size: size} }

func (l leaves) verify(ctx context.Context, c *Checker, f frontFile) error {
	c.begin()
	l.Forget(f.inBlocks, l.size)
	digest, err := l.Finish(ctx, io.NewSectionReader(f, 0, f.entry.Size))
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return ErrMismatch
	case err != nil:
		return err
	case digest.Sum() != f.entry.Hash:
		return ErrMismatch
	}
	c.digest = digest
	return nil
}
