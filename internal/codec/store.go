package codec

import (
	"io"
	"sync"

	"github.com/bits-and-blooms/bitset"
)

// A Store holds blocks at their offsets. What was never written reads as zeros
// or as the end. It is safe for concurrent use.
type Store interface {
	io.ReaderAt
	io.WriterAt
}

const pageSize = 64 << 10

// Memory is a Store that takes memory only where it is written. The zero value is empty.
type Memory struct {
	mu    sync.RWMutex
	pages map[int64]*[pageSize]byte
}

// ReadAt implements io.ReaderAt. It never fails.
func (m *Memory) ReadAt(p []byte, offset int64) (int, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for rest := p; len(rest) > 0; {
		part := rest[:min(int64(len(rest)), pageSize-offset%pageSize)]
		if page := m.pages[offset/pageSize]; page != nil {
			copy(part, page[offset%pageSize:])
		} else {
			clear(part)
		}
		rest, offset = rest[len(part):], offset+int64(len(part))
	}
	return len(p), nil
}

// WriteAt implements io.WriterAt. It never fails.
func (m *Memory) WriteAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.pages == nil {
		m.pages = map[int64]*[pageSize]byte{}
	}
	for rest := p; len(rest) > 0; {
		if m.pages[offset/pageSize] == nil {
			m.pages[offset/pageSize] = new([pageSize]byte)
		}
		n := copy(m.pages[offset/pageSize][offset%pageSize:], rest)
		rest, offset = rest[n:], offset+int64(n)
	}
	return len(p), nil
}

// A runWriter gathers blocks into long writes.
type runWriter struct {
	Store
	run   []byte
	start int64
}

const (
	longestRun = 256 << 10
	// longestGap is a page, so that zeros in a gap take no more disk than the gap would.
	longestGap = 4 << 10
)

// add writes a block, padded with zeros to size. So that losses do not cut the
// run short, it also writes zeros over a few blocks before it that are not held.
func (w *runWriter) add(index uint, block []byte, size int, held *bitset.BitSet) error {
	at := int64(index)*int64(size) - w.start
	if at >= 0 && at+int64(size) <= int64(len(w.run)) {
		clear(w.run[at:][copy(w.run[at:], block):size])
		return nil
	}
	gap := at - int64(len(w.run))
	if gap < 0 || gap > longestGap || len(w.run) == 0 || len(w.run) >= longestRun || held.OnesBetween(index-uint(gap)/uint(size), index) > 0 {
		if err := w.flush(); err != nil {
			return err
		}
		w.start, gap = w.start+gap, 0
	}
	w.run = append(w.run, make([]byte, gap)...)
	w.run = append(w.run, block...)
	w.run = append(w.run, make([]byte, size-len(block))...)
	return nil
}

// flush keeps the run if it cannot write it, so that every later flush fails too.
func (w *runWriter) flush() error {
	if len(w.run) == 0 {
		return nil
	}
	if _, err := w.WriteAt(w.run, w.start); err != nil {
		return err
	}
	w.start, w.run = w.start+int64(len(w.run)), w.run[:0]
	return nil
}
