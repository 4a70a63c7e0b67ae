package source

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/par3cast/par3cast/internal/safefs"
)

// ErrChanged reports a file that is no longer what the scan found.
var ErrChanged = errors.New("changed while it was being read")

// recheckBytes is how much of a file is read between looks at its stamp.
const recheckBytes = 8 << 20

// A File is an open input that notices if it changes.
type File struct {
	file      fs.File
	path      string
	entry     int
	stamp     stamp
	isFixed   bool // it cannot change
	position  int64
	unchecked int // bytes read since the last look at the stamp
}

func (f *Files) openStored(entry int) (*File, error) {
	path := f.path(entry)
	opened, err := f.fsys.Open(path)
	if err != nil {
		return nil, readError(path, err)
	}
	return &File{file: opened, path: path, entry: entry, stamp: f.stamps[entry]}, nil
}

// canReach is false for an offset already passed in a file that only reads on.
func (f *File) canReach(offset int64) bool {
	_, random := f.file.(io.ReaderAt)
	_, seeks := f.file.(io.Seeker)
	return random || seeks || offset >= f.position
}

// Read fills p, which must not reach past the size that the scan found.
func (f *File) Read(p []byte) (int, error) {
	if err := f.Fill(p, f.position); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Fill is like Read at an offset. Unless the file can seek, offsets must rise.
func (f *File) Fill(p []byte, offset int64) error {
	n, err := f.read(p, offset)
	f.position = offset + int64(n)
	if n < len(p) {
		return f.explain(err)
	}
	f.unchecked += n
	if f.unchecked >= recheckBytes {
		return f.check()
	}
	return nil
}

func (f *File) read(p []byte, offset int64) (int, error) {
	if random, ok := f.file.(io.ReaderAt); ok {
		return random.ReadAt(p, offset)
	}
	if err := f.moveTo(offset); err != nil {
		return 0, err
	}
	return io.ReadFull(f.file, p)
}

func (f *File) moveTo(offset int64) (err error) {
	if seeker, ok := f.file.(io.Seeker); ok && offset != f.position {
		_, err = seeker.Seek(offset, io.SeekStart)
	} else {
		_, err = io.CopyN(io.Discard, f.file, offset-f.position)
	}
	return err
}

// explain words the error of a read, if it had one.
func (f *File) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return f.changed()
	}
	return readError(f.path, err)
}

func (f *File) check() error {
	if f.isFixed {
		return nil
	}
	f.unchecked = 0
	info, err := safefs.StatOpen(f.file)
	if err != nil {
		return readError(f.path, err)
	}
	if stampOf(info) != f.stamp {
		return f.changed()
	}
	return nil
}

func (f *File) changed() error { return fmt.Errorf("%q %w", f.path, ErrChanged) }

// Close fails if the file has changed.
func (f *File) Close() error { return errors.Join(f.check(), f.file.Close()) }
