package inputset

import (
	"context"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/parallel"
)

// A BlockReader reads ranges of whole blocks out of a file on all cores, and keeps
// its buffers. Only one goroutine may use it at a time.
type BlockReader struct {
	BlockSize int
	bufs      [][]byte
}

// Each calls use, from several goroutines, with each of the count blocks from
// offset on. A block that cannot be read is nil, and err says why.
func (b *BlockReader) Each(
	ctx context.Context, r io.ReaderAt, offset, count int64, use func(i int64, block []byte, err error) error,
) error {
	const memory = 32 << 20 // with very large blocks, fewer cores work
	size := int64(b.BlockSize)
	together := max(readSize/size, 1)
	if b.bufs == nil {
		b.bufs = make([][]byte, min(max(memory/b.BlockSize, 1), parallel.Workers(0)))
	}
	reads := int((count + together - 1) / together)
	return parallel.Try(len(b.bufs), reads, func(worker, read int) error {
		first := int64(read) * together
		length := int(min(together, count-first) * size)
		b.bufs[worker] = slices.Grow(b.bufs[worker][:0], length)
		data := b.bufs[worker][:length]
		good, _ := r.ReadAt(data, offset+first*size)
		for at := 0; at < length; at += b.BlockSize {
			var readErr error
			i := first + int64(at/b.BlockSize)
			block := data[at:][:size]
			if at+len(block) > good { // a bad sector spoils no other block
				if n, err := r.ReadAt(block, offset+i*size); n < len(block) {
					block = nil
					readErr = err
				}
			}
			if err := use(i, block, readErr); err != nil {
				return err
			}
			if err := ctx.Err(); err != nil {
				return err
			}
		}
		return nil
	})
}
