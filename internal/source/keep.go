package source

import (
	"bytes"
	"errors"
	"io/fs"
	"sync/atomic"
)

// smallFile is the size up to which opening a file costs more than reading it.
const smallFile = 16 << 10

// kept is the content of small files, which are read once for the hash, the Data
// packets and each pass of the encoder.
type kept struct {
	content []atomic.Pointer[[]byte] // by entry
	room    atomic.Int64
}

// Keep lets small files stay in up to so much memory. Call it before any read.
func (f *Files) Keep(memory int64) {
	f.kept.content = make([]atomic.Pointer[[]byte], len(f.entries))
	f.kept.room.Store(memory)
}

// open returns a file from memory if it is kept or can be.
func (f *Files) open(entry int) (*file, error) {
	size := f.stamps[entry].size
	if f.kept.content == nil || size > smallFile {
		return f.openStored(entry)
	}
	content := f.kept.content[entry].Load()
	if content == nil {
		stored, err := f.openStored(entry)
		if err != nil || f.kept.room.Add(-size) < 0 {
			return stored, err
		}
		content = new(make([]byte, size))
		if err := stored.readAt(*content, 0); err != nil {
			return nil, errors.Join(err, stored.file.Close())
		}
		if err := stored.Close(); err != nil {
			return nil, err
		}
		f.kept.content[entry].Store(content)
	}
	return &file{file: keptFile{bytes.NewReader(*content)}, entry: entry}, nil
}

// A keptFile cannot change.
type keptFile struct{ *bytes.Reader }

func (keptFile) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (keptFile) Close() error               { return nil }
