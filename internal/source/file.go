package source

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// ErrChanged reports a file that is no longer what the scan found.
var ErrChanged = errors.New("changed while it was being read")

// recheckBytes is how much of a file is read between looks at its stamp.
const recheckBytes = 8 << 20

// A file is an open input that notices if it changes.
type file struct {
	file      fs.File
	path      string
	entry     int
	stamp     stamp
	position  int64
	unchecked int
}

func (f *Files) openStored(entry int) (*file, error) {
	path := f.path(entry)
	opened, err := f.fsys.Open(path)
	if err != nil {
		return nil, readError(path, err)
	}
	return &file{file: opened, path: path, entry: entry, stamp: f.stamps[entry]}, nil
}

// canReach is false for an offset already passed in a file that only reads on.
func (f *file) canReach(offset int64) bool {
	_, random := f.file.(io.ReaderAt)
	return random || offset >= f.position
}

// Read fills p, which must not reach past the size that the scan found.
func (f *file) Read(p []byte) (int, error) {
	if err := f.readAt(p, f.position); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *file) readAt(p []byte, offset int64) (err error) {
	var n int
	if random, ok := f.file.(io.ReaderAt); ok {
		n, err = random.ReadAt(p, offset)
	} else if _, err = io.CopyN(io.Discard, f.file, offset-f.position); err == nil {
		n, err = io.ReadFull(f.file, p)
	}
	f.position = offset + int64(n)
	if n < len(p) {
		return f.explain(err)
	}
	if f.unchecked += n; f.unchecked >= recheckBytes {
		return f.check()
	}
	return nil
}

// explain words the error of a read, if it had one.
func (f *file) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return f.changed()
	}
	return readError(f.path, err)
}

func (f *file) check() error {
	if _, isKept := f.file.(keptFile); isKept {
		return nil
	}
	f.unchecked = 0
	info, err := f.file.Stat()
	if err != nil {
		return readError(f.path, err)
	}
	if stampOf(info) != f.stamp {
		return f.changed()
	}
	return nil
}

func (f *file) changed() error { return fmt.Errorf("%q %w", f.path, ErrChanged) }

// Close fails if the file has changed.
func (f *file) Close() error { return errors.Join(f.check(), f.file.Close()) }
