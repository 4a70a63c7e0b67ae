package inputset

import (
	"cmp"
	"context"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"
)

// readSize is a power of two, which the tree hashes are fastest with.
const readSize = 512 << 10

// A PieceReader reads each piece while the one before is in use, and keeps its buffers.
type PieceReader struct {
	// Size is that of every piece but the last. Zero suits the hashes.
	Size int

	bufs [2][]byte
}

// Each reads the next n bytes of r.
func (p *PieceReader) Each(ctx context.Context, r io.Reader, n uint64, use func(piece []byte) error) error {
	var using errgroup.Group
	for turn := 0; n > 0; turn ^= 1 {
		size := int(min(n, uint64(cmp.Or(p.Size, readSize))))
		p.bufs[turn] = slices.Grow(p.bufs[turn][:0], size)
		piece := p.bufs[turn][:size]
		_, readErr := io.ReadFull(r, piece)
		useErr := using.Wait()
		if err := cmp.Or(useErr, readErr, ctx.Err()); err != nil {
			return err
		}
		n -= uint64(size)
		if n == 0 {
			return use(piece)
		}
		using.Go(func() error { return use(piece) })
	}
	return nil
}
