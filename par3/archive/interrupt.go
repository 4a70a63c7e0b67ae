package archive

import (
	"context"
	"io"
)

// interruptible returns a reader that fails once ctx is done. A copy, or a scan of bytes
// that have no packets, has no other step at which to stop.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		return r.Read(p)
	})
}

type readerFunc func(p []byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
