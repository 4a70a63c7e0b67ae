package file

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/seal"
)

const (
	bufferSize = 256 << 10
	// sampleSize is how much of a file's start tells a reader whether it is sealed.
	sampleSize = 4 << 10
)

// A stored file is a regular one that is open for writing.
type stored struct {
	file   *os.File
	buffer *bufio.Writer
	size   int64 // that it must have once the buffer is flushed
	listed bool  // its directory has been synced
}

func (s *stored) write(batch []byte) error {
	n, err := s.buffer.Write(batch)
	s.size += int64(n)
	return err
}

// resume prepares to write after so many bytes, which may end in the middle of a
// datagram. A reader passes over a torn packet by its checksum, but takes a sealed
// datagram's length on trust, so that one is filled up.
func (s *stored) resume(size int64, sealed bool) error {
	s.size = size
	if size == 0 {
		return nil
	}
	old, err := os.Open(s.file.Name())
	if err != nil {
		return nil // a file may allow writing alone
	}
	defer old.Close()

	start := make([]byte, min(size, sampleSize))
	if _, err := old.ReadAt(start, 0); err != nil {
		return err
	}
	if seal.IsSealed(start) != sealed && size >= seal.Overhead {
		return fmt.Errorf("cannot add to %q: one file cannot hold both sealed and other data; move it away", s.file.Name())
	}
	if !sealed {
		return nil
	}
	end := make([]byte, min(size, link.MaxMTU))
	if _, err := old.ReadAt(end, size-int64(len(end))); err != nil {
		return err
	}
	return s.write(make([]byte, seal.Lacking(end)))
}

// sync makes the content durable, and the name that leads to it.
func (s *stored) sync() error {
	if err := s.buffer.Flush(); err != nil {
		return err
	}
	if err := s.file.Sync(); err != nil {
		return err
	}
	if s.listed {
		return nil
	}
	s.listed = true
	return syncEntry(s.file.Name())
}

// syncEntry syncs the directory of a file, where the system allows that.
func syncEntry(name string) error {
	target, err := filepath.EvalSymlinks(name)
	if err != nil || runtime.GOOS == "windows" {
		return nil // it has no name any more, which checkKept reports
	}
	dir, err := os.Open(filepath.Dir(target))
	if err == nil {
		defer dir.Close()
		err = dir.Sync()
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

// checkKept fails if the file was removed, replaced or cut short while it was open.
func (s *stored) checkKept() error {
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	if info.Size() < s.size {
		return link.Mark(fmt.Errorf("%q was cut short while it was being written", s.file.Name()), link.ErrUnavailable)
	}
	if isUnlinked(info) || s.file != os.Stdout && !hasName(info, s.file.Name()) {
		return fmt.Errorf("%q was moved or removed while it was being written", s.file.Name())
	}
	return nil
}

func hasName(info fs.FileInfo, name string) bool {
	named, err := os.Stat(name)
	return err == nil && os.SameFile(info, named)
}
