package sector

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
)

// Reader returns a reader of f that fails only where the disk does. The system's cache
// reads ahead and fails in large pieces, so a read that fails is tried again without it.
func Reader(f *os.File) io.ReaderAt { return &fileReader{file: f} }

type fileReader struct {
	file *os.File

	// suspect is the range of the last read that failed in the cache. Its parts are not
	// asked of the cache again, since each failure can take seconds.
	suspect atomic.Pointer[span]
}

func (r *fileReader) ReadAt(p []byte, offset int64) (int, error) {
	wanted := span{from: offset, to: offset + int64(len(p))}
	if suspect := r.suspect.Load(); suspect != nil && suspect.contains(wanted) {
		return readUncached(r.file, p, offset)
	}
	n, err := r.file.ReadAt(p, offset)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	r.suspect.Store(&span{from: wanted.from, to: wanted.to})
	more, err := readUncached(r.file, p[n:], offset+int64(n))
	return n + more, err
}
