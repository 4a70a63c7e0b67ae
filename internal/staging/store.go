package staging

import (
	"io"
	"os"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A store holds a stage's blocks or its rows, and takes about as much disk as they do.
type store interface {
	codec.Store
	Sync() error
	Close() error

	// copyTo appends a range to a file. Only one call may run at a time.
	copyTo(f *os.File, offset, length int64) error
	// discard gives back what it can of the disk space of a range, whose content is then undefined.
	discard(from, to int64)
	empty() error
	startWriting()
}

// openStore opens the store that is among a stage's files, in whichever form. A
// new one is one file if it may be.
func (s *Stage) openStore(kind string, set *codec.Set, files []string, mayBeOneFile bool) (store, error) {
	name := s.file(kind)
	if !slices.Contains(files, name) && (!mayBeOneFile || s.hasStore(kind, files)) {
		return openSegments(s.area.work, name, segmentSize(set), files), nil
	}
	f, err := s.area.dir.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	return fileStore{file: f}, nil
}

func (s *Stage) hasStore(kind string, files []string) bool {
	return slices.ContainsFunc(files, func(name string) bool { return strings.HasPrefix(name, s.file(kind)) })
}

// A fileStore is one file, with holes for what it lacks.
type fileStore struct{ file *os.File }

func (s fileStore) ReadAt(p []byte, offset int64) (int, error)  { return s.file.ReadAt(p, offset) }
func (s fileStore) WriteAt(p []byte, offset int64) (int, error) { return s.file.WriteAt(p, offset) }
func (s fileStore) Sync() error                                 { return s.file.Sync() }
func (s fileStore) Close() error                                { return s.file.Close() }
func (s fileStore) empty() error                                { return s.file.Truncate(0) }
func (s fileStore) startWriting()                               { safefs.StartWriting(s.file) }

func (s fileStore) discard(from, to int64) {
	_ = safefs.Discard(s.file, from, to-from) // that only makes room
}

func (s fileStore) copyTo(f *os.File, offset, length int64) error {
	if _, err := s.file.Seek(offset, io.SeekStart); err != nil {
		return err
	}
	_, err := io.CopyN(f, s.file, length) // the kernel does the copying
	return err
}
