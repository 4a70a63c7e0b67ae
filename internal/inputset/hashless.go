package inputset

import (
	"context"
	"errors"
	"io"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
)

// lacksHash reports whether a file has the zero hash, which the standard dialect allows.
// Such a file is verified by its blocks and tails.
func (t *Tree) lacksHash(e *Entry) bool {
	return !body.HashesChunks(t.Dialect) && e.Hash == fingerprint.Sum{}
}

// admitWithoutHash fails unless each of a file's whole blocks has a checksum.
func (r *treeReader) admitWithoutHash(e *Entry) error {
	if r.tree.checks == nil {
		r.tree.checks = new(r.catalog.Checks())
	}
	for x := range r.tree.Extents(e) {
		if x.InBlocks() && x.Tail == nil && !r.tree.checks.covers(r.tree.BlocksOf(x)) {
			return errors.New("it has no hash, and not all of its blocks have checksums, so it could not be verified")
		}
	}
	return nil
}

// Parts is like [Tree.Extents], but yields each whole block by itself, and cuts
// unprotected bytes to that size too.
func (t *Tree) Parts(e *Entry) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		size := int64(t.BlockSize)
		for x := range t.Extents(e) {
			for at := int64(0); at < x.Length; at += size {
				part := x
				part.FileOffset += at
				part.Length = min(size, x.Length-at)
				if x.InBlocks() {
					part.Offset += at
				}
				if !yield(part) {
					return
				}
			}
		}
	}
}

// Matches reports whether content is what the set states for one of [Tree.Parts]. A
// block without a checksum matches nothing, and unprotected bytes match anything.
func (t *Tree) Matches(part Extent, content []byte, checks Checks) bool {
	switch {
	case part.Tail != nil && part.InBlocks():
		return body.Hashes(t.Dialect).Sum(content) == part.Tail.Hash
	case part.Tail != nil:
		return string(content) == part.Tail.Inline
	case part.InBlocks():
		return body.HasCheck(t.Dialect, content, checks.Of(part.Offset/int64(t.BlockSize)))
	}
	return true
}

// copyByBlocks is Copy for a file without a hash.
func (c *Checker) copyByBlocks(ctx context.Context, w io.Writer, e *Entry, content io.Reader) error {
	if c.tree.checks == nil { // the tree was not read from packets, and the file has not been described
		return ErrMismatch
	}
	if w != nil {
		content = io.TeeReader(content, w)
	}
	for part := range c.tree.Parts(e) {
		c.pieces.bufs[0] = slices.Grow(c.pieces.bufs[0][:0], int(part.Length))
		data := c.pieces.bufs[0][:part.Length]
		_, err := io.ReadFull(content, data)
		switch {
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return ErrMismatch
		case err != nil:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case !c.tree.Matches(part, data, *c.tree.checks):
			return ErrMismatch
		}
	}
	return nil
}
