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

// PageSize is the step in which a Memory grows.
const PageSize = 64 << 10

// Memory is a Store that takes memory only where it is written. The zero value is empty.
type Memory struct {
	mu    sync.RWMutex
	pages map[int64][]byte // the first is only as long as it is written
}

// ReadAt implements io.ReaderAt. It never fails.
func (m *Memory) ReadAt(p []byte, offset int64) (int, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for rest := p; len(rest) > 0; {
		part := rest[:min(int64(len(rest)), PageSize-offset%PageSize)]
		page := m.pages[offset/PageSize]
		n := copy(part, page[min(int(offset%PageSize), len(page)):])
		clear(part[n:])
		rest = rest[len(part):]
		offset += int64(len(part))
	}
	return len(p), nil
}

// WriteAt implements io.WriterAt. It never fails.
func (m *Memory) WriteAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.pages == nil {
		m.pages = map[int64][]byte{}
	}
	for rest := p; len(rest) > 0; {
		page := m.pages[offset/PageSize]
		if needed := int(min(offset+int64(len(rest)), PageSize)); len(page) < needed {
			page = append(page, make([]byte, needed-len(page))...)
			m.pages[offset/PageSize] = page
		}
		n := copy(page[offset%PageSize:], rest)
		rest = rest[n:]
		offset += int64(n)
	}
	return len(p), nil
}

// A blockWriter gathers blocks into long writes.
type blockWriter struct {
	Store
	pending []byte
	start   int64 // the offset of pending in the store
	longest int   // pending is written when it has so many bytes
}

const (
	longestWrite = 256 << 10
	// longestGap is a page, so that zeros in a gap take no more disk than the gap would.
	longestGap = 4 << 10
)

// add writes a block, padded with zeros to size. So that losses do not cut a write
// short, it also writes zeros over a few blocks before it that are not held.
func (w *blockWriter) add(index uint, block []byte, size int, held *bitset.BitSet) error {
	offset := int64(index) * int64(size)
	if at := offset - w.start; at >= 0 && at+int64(size) <= int64(len(w.pending)) {
		slot := w.pending[at:][:size]
		n := copy(slot, block)
		clear(slot[n:])
		return nil
	}
	gap := offset - w.start - int64(len(w.pending))
	hasRoom := len(w.pending) > 0 && len(w.pending) < w.longest
	canBridge := gap >= 0 && gap <= longestGap && held.OnesBetween(index-uint(gap)/uint(size), index) == 0
	if !hasRoom || !canBridge {
		if err := w.flush(); err != nil {
			return err
		}
		w.start = offset
		gap = 0
	}
	w.pending = append(w.pending, make([]byte, gap)...)
	w.pending = append(w.pending, block...)
	w.pending = append(w.pending, make([]byte, size-len(block))...)
	return nil
}

// flush keeps what it cannot write, so that every later flush fails too.
func (w *blockWriter) flush() error {
	if len(w.pending) == 0 {
		return nil
	}
	if _, err := w.WriteAt(w.pending, w.start); err != nil {
		return err
	}
	w.start += int64(len(w.pending))
	w.pending = w.pending[:0]
	return nil
}
