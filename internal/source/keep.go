package source

import (
	"bytes"
	"errors"
	"io"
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

// reserve takes room for a file, if it is small and there is any.
func (k *kept) reserve(size int64) (ok bool) {
	return size <= smallFile && k.room.Add(-size) >= 0
}

// Open opens the regular file at an index of Entries, from memory if it is kept or can be.
func (f *Files) Open(entry int) (*File, error) {
	if f.openFixed != nil {
		opened, err := f.openFixed(entry)
		return &File{file: opened, path: f.entries[entry].Name, entry: entry, isFixed: true}, err
	}
	if f.kept.content == nil {
		return f.openStored(entry)
	}
	content := f.kept.content[entry].Load()
	if content == nil {
		stored, err := f.openStored(entry)
		if err != nil {
			return nil, err
		}
		if reserved := f.kept.reserve(stored.stamp.size); !reserved {
			return stored, nil
		}
		if content, err = stored.readWhole(); err != nil {
			return nil, err
		}
		f.kept.content[entry].Store(content)
	}
	return &File{file: keptFile{io.NewSectionReader(bytes.NewReader(*content), 0, int64(len(*content)))}, entry: entry, isFixed: true}, nil
}

// readWhole also closes the file.
func (f *File) readWhole() (*[]byte, error) {
	content := make([]byte, f.stamp.size)
	if err := f.Fill(content, 0); err != nil {
		return nil, errors.Join(err, f.file.Close())
	}
	return &content, f.Close()
}

// A keptFile is in memory, or in a spool.
type keptFile struct{ *io.SectionReader }

func (keptFile) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (keptFile) Close() error               { return nil }
