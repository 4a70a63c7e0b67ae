package backlog

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/par3cast/par3cast/internal/scratch"
)

// A spill is a ring of bytes in a temporary file, which exists while it holds any.
type spill struct {
	capacity    int
	start, size int
	file        *os.File
	hasName     bool // Windows removes no file that is open
}

// readSize is how much comes back from the file at once.
const readSize = 64 << 10

var errFull = errors.New("the backlog is full")

// push appends all of data, or none.
func (s *spill) push(data []byte) error {
	if s.size+len(data) > s.capacity {
		return errFull
	}
	if s.file == nil {
		if err := s.create(); err != nil {
			return err
		}
	}
	end := (s.start + s.size) % s.capacity
	beforeWrap := min(len(data), s.capacity-end)
	if _, err := s.file.WriteAt(data[:beforeWrap], int64(end)); err != nil {
		return err
	}
	if _, err := s.file.WriteAt(data[beforeWrap:], 0); err != nil {
		return err
	}
	s.size += len(data)
	return nil
}

// moveTo hands over the oldest bytes. A file that cannot be read is given up.
func (s *spill) moveTo(front *bytes.Buffer) {
	for left := min(s.size, readSize); left > 0; {
		n := min(left, s.capacity-s.start)
		if _, err := io.CopyN(front, io.NewSectionReader(s.file, int64(s.start), int64(n)), int64(n)); err != nil {
			s.size = 0
			break
		}
		s.start = (s.start + n) % s.capacity
		s.size -= n
		left -= n
	}
	if s.size == 0 && s.file != nil {
		s.remove()
	}
}

func (s *spill) create() error {
	file, err := scratch.Create("par3cast-backlog-")
	if err != nil {
		return err
	}
	s.file = file
	s.hasName = os.Remove(file.Name()) != nil
	return nil
}

func (s *spill) remove() {
	_ = s.file.Close() // nothing in it is needed
	if s.hasName {
		_ = os.Remove(s.file.Name())
	}
	s.file = nil
	s.start = 0
}
