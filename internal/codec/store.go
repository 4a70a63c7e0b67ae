package codec

import "io"

// A Store holds blocks at their offsets. What was never written reads as zeros
// or as the end. Reads may be concurrent.
type Store interface {
	io.ReaderAt
	io.WriterAt
}

const pageSize = 64 << 10

// Memory is a Store that takes memory only where it is written. Make one with Memory{}.
type Memory map[int64]*[pageSize]byte

// ReadAt implements io.ReaderAt. It never fails.
func (m Memory) ReadAt(p []byte, offset int64) (int, error) {
	for rest := p; len(rest) > 0; {
		part := rest[:min(int64(len(rest)), pageSize-offset%pageSize)]
		if page := m[offset/pageSize]; page != nil {
			copy(part, page[offset%pageSize:])
		} else {
			clear(part)
		}
		rest, offset = rest[len(part):], offset+int64(len(part))
	}
	return len(p), nil
}

// WriteAt implements io.WriterAt. It never fails.
func (m Memory) WriteAt(p []byte, offset int64) (int, error) {
	for rest := p; len(rest) > 0; {
		if m[offset/pageSize] == nil {
			m[offset/pageSize] = new([pageSize]byte)
		}
		n := copy(m[offset/pageSize][offset%pageSize:], rest)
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

const longestRun = 256 << 10

// add writes a block, padded with zeros to size.
func (w *runWriter) add(index uint64, block []byte, size int) error {
	offset := int64(index) * int64(size)
	if offset != w.start+int64(len(w.run)) || len(w.run) >= longestRun {
		if err := w.flush(); err != nil {
			return err
		}
		w.start = offset
	}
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
