package staging

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A set's size decides that of its segments, so these are part of the format.
const (
	usualSegments   = 128
	smallestSegment = 256 << 10
	largestSegment  = 256 << 20
)

func segmentSize(set *codec.Set) int64 {
	const step = smallestSegment // so that a segment fills its last cluster
	return min((set.Size()/usualSegments/step+1)*step, largestSegment)
}

// segments are a store for a file system without holes: a row of files, each with
// a range of its own. A range that is not needed has no file.
type segments struct {
	work     *workdir.Dir
	prefix   string // of their names, before the number
	size     int64
	mostOpen int

	mu       sync.RWMutex // held for reading while a file is in use
	present  map[int64]bool
	open     map[int64]*os.File
	unsynced sync.Map // the numbers of those that were written
}

func openSegments(work *workdir.Dir, name string, size int64, files []string) *segments {
	const sharers = 16 // a receiver has many stores at once
	s := &segments{
		work:     work,
		prefix:   name + "-",
		size:     size,
		mostOpen: min(max(safefs.SpareDescriptors()/sharers, 1), usualSegments),
		present:  map[int64]bool{},
		open:     map[int64]*os.File{},
	}
	for _, file := range files {
		suffix, isOurs := strings.CutPrefix(file, s.prefix)
		if n, err := strconv.ParseInt(suffix, 10, 64); isOurs && err == nil {
			s.present[n] = true
		}
	}
	return s
}

func (s *segments) name(n int64) string { return s.prefix + strconv.FormatInt(n, 10) }

// use runs a call on a segment's file, which it makes if there is none.
func (s *segments) use(n int64, call func(*os.File) error) error {
	s.mu.RLock()
	if f := s.open[n]; f != nil {
		defer s.mu.RUnlock()
		return call(f)
	}
	s.mu.RUnlock()

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open[n] == nil {
		if err := s.closeDownTo(s.mostOpen - 1); err != nil {
			return err
		}
		f, err := s.work.Top().OpenFile(s.name(n), os.O_RDWR|os.O_CREATE, 0o666)
		if err != nil {
			return err
		}
		s.open[n] = f
		s.present[n] = true
	}
	return call(s.open[n])
}

// closeDownTo closes files until so few are open.
func (s *segments) closeDownTo(few int) (err error) {
	for n, f := range s.open {
		if len(s.open) <= few {
			break
		}
		delete(s.open, n)
		err = errors.Join(err, f.Close())
	}
	return err
}

func (s *segments) has(n int64) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.present[n]
}

// split does a step for each piece of a range that lies in one segment.
func (s *segments) split(p []byte, offset int64, step func(n int64, piece []byte, at int64) error) (done int, err error) {
	for done < len(p) {
		at := offset % s.size
		length := min(int64(len(p)-done), s.size-at)
		if err := step(offset/s.size, p[done:][:length], at); err != nil {
			return done, err
		}
		done += int(length)
		offset += length
	}
	return done, nil
}

// ReadAt gives zeros for what was never written.
func (s *segments) ReadAt(p []byte, offset int64) (int, error) {
	return s.split(p, offset, func(n int64, piece []byte, at int64) error {
		if !s.has(n) {
			clear(piece)
			return nil
		}
		return s.use(n, func(f *os.File) error { return codec.ReadPadded(f, piece, at) })
	})
}

func (s *segments) WriteAt(p []byte, offset int64) (int, error) {
	return s.split(p, offset, func(n int64, piece []byte, at int64) error {
		s.unsynced.Store(n, true)
		return s.use(n, func(f *os.File) error {
			_, err := f.WriteAt(piece, at)
			return err
		})
	})
}

// Sync makes what was written durable, with the names of the segments.
func (s *segments) Sync() error {
	for n := range s.unsynced.Range {
		if err := s.use(n.(int64), (*os.File).Sync); err != nil {
			return err
		}
		s.unsynced.Delete(n)
	}
	return s.work.Sync()
}

func (s *segments) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closeDownTo(0)
}

func (s *segments) copyTo(f *os.File, offset, length int64) error {
	const buffer = 256 << 10 // system calls cost little beside the copying
	// The wrapper hides ReadFrom, which would bring a small buffer of its own.
	_, err := io.CopyBuffer(struct{ io.Writer }{f}, io.NewSectionReader(s, offset, length), make([]byte, buffer))
	return err
}

func (s *segments) discard(from, to int64) {
	_ = s.remove(func(n int64) bool { return from <= n*s.size && (n+1)*s.size <= to }) // that only makes room
}

func (s *segments) empty() error { return s.remove(func(int64) bool { return true }) }

func (s *segments) remove(isSpent func(n int64) bool) (all error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n := range s.present {
		if !isSpent(n) {
			continue
		}
		if f := s.open[n]; f != nil {
			_ = f.Close() // its content is not wanted
		}
		delete(s.open, n)
		delete(s.present, n)
		s.unsynced.Delete(n)
		if err := s.work.Top().Remove(s.name(n)); !errors.Is(err, fs.ErrNotExist) {
			all = errors.Join(all, err)
		}
	}
	return all
}

// startWriting does nothing: a segment is only ever copied, and may go before the system writes it.
func (*segments) startWriting() {}
