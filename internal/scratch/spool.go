package scratch

import (
	"io"
	"os"
	"sync"
	"sync/atomic"

	"github.com/par3cast/par3cast/internal/codec"
)

// An Allowance is memory that spools or others take as long as it lasts.
type Allowance struct {
	mu          sync.Mutex
	whole, left int64
}

// NewAllowance returns one of so many bytes.
func NewAllowance(bytes int64) *Allowance { return &Allowance{whole: bytes, left: bytes} }

// Whole returns its size.
func (a *Allowance) Whole() int64 { return a.whole }

// Left returns what no spool has taken.
func (a *Allowance) Left() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.left
}

// Take returns as much of what is wanted as there is.
func (a *Allowance) Take(wanted int64) int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	taken := max(min(wanted, a.left), 0)
	a.left -= taken
	return taken
}

// TakeAll takes so many bytes, or none. While nothing is taken, it allows any number.
func (a *Allowance) TakeAll(wanted int64) (ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if wanted > a.left && a.left < a.whole {
		return false
	}
	a.left -= wanted
	return true
}

// GiveBack undoes a taking.
func (a *Allowance) GiveBack(bytes int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.left += bytes
}

// A Spool keeps its first bytes in memory, and the rest in a temporary file.
// Any number of goroutines may read and write what one has reserved.
type Spool struct {
	allowance *Allowance
	inMemory  atomic.Int64 // grows until there is a file
	memory    codec.Memory
	file      atomic.Pointer[os.File]
}

// NewSpool returns an empty spool.
func NewSpool(memory *Allowance) *Spool { return &Spool{allowance: memory} }

// CheckRoom fails if so many bytes will fit neither the memory nor the disk.
func (s *Spool) CheckRoom(size int64) error {
	onDisk := size - s.allowance.Left()
	if onDisk <= 0 {
		return nil
	}
	return CheckRoom(onDisk)
}

// Reserve makes room for so many bytes in all.
func (s *Spool) Reserve(size int64) error {
	if s.file.Load() != nil {
		return nil
	}
	s.inMemory.Add(s.allowance.Take(max(size-s.inMemory.Load(), 0)))
	if size <= s.inMemory.Load() {
		return nil
	}
	f, err := Create("par3cast-")
	if err != nil {
		return err
	}
	_ = os.Remove(f.Name()) // where this works, not even a kill leaves the file behind
	s.file.Store(f)
	return nil
}

// split returns the part of p that belongs in memory, and the rest with its offset in the file.
func (s *Spool) split(p []byte, offset int64) (head, rest []byte, fileOffset int64) {
	boundary := s.inMemory.Load()
	n := min(max(boundary-offset, 0), int64(len(p)))
	return p[:n], p[n:], offset + n - boundary
}

// ReadAt implements io.ReaderAt.
func (s *Spool) ReadAt(p []byte, offset int64) (int, error) {
	head, rest, fileOffset := s.split(p, offset)
	n, _ := s.memory.ReadAt(head, offset) // never fails
	if len(rest) == 0 {
		return n, nil
	}
	f := s.file.Load()
	if f == nil {
		return n, io.EOF
	}
	more, err := f.ReadAt(rest, fileOffset)
	return n + more, err
}

// WriteAt implements io.WriterAt.
func (s *Spool) WriteAt(p []byte, offset int64) (int, error) {
	head, rest, fileOffset := s.split(p, offset)
	n, _ := s.memory.WriteAt(head, offset) // never fails
	if len(rest) == 0 {
		return n, nil
	}
	more, err := s.file.Load().WriteAt(rest, fileOffset)
	return n + more, Explain(err)
}

// Discard gives back the memory and removes the file.
func (s *Spool) Discard() {
	s.allowance.GiveBack(s.inMemory.Swap(0))
	if f := s.file.Load(); f != nil {
		_ = f.Close() // its content is no longer wanted
		_ = os.Remove(f.Name())
	}
}
