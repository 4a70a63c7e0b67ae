package source

import (
	"sort"
	"sync"
)

// Blocks reads the block space. It is safe for concurrent use. What it read can
// be trusted only if Close succeeds.
type Blocks struct {
	source *Source

	mu   sync.Mutex
	idle []*File // at most one for each goroutine that has read at once
}

// Blocks returns a new reader of the block space.
func (s *Source) Blocks() *Blocks { return &Blocks{source: s} }

// ReadAt fills p. Bytes that belong to no file are zeros, past the end too.
func (b *Blocks) ReadAt(p []byte, offset int64) (_ int, err error) {
	spans := b.source.spans
	first := sort.Search(len(spans), func(i int) bool { return spans[i].End() > offset })
	f := b.take()
	defer func() { b.giveBack(f) }()

	rest := p
	for _, s := range spans[first:] {
		gap := max(s.Offset-offset, 0)
		if gap >= int64(len(rest)) {
			break
		}
		clear(rest[:gap])
		rest = rest[gap:]
		offset += gap

		fileOffset := s.FileOffset + offset - s.Offset
		if f, err = b.reach(f, s.Entry, fileOffset); err != nil {
			return 0, err
		}
		n := min(int64(len(rest)), s.End()-offset)
		if err := f.Fill(rest[:n], fileOffset); err != nil {
			return 0, err
		}
		rest = rest[n:]
		offset += n
	}
	clear(rest)
	return len(p), nil
}

// reach returns a file that can read an entry at an offset. That is f if it can,
// and otherwise f, which may be nil, is closed.
func (b *Blocks) reach(f *File, entry int, offset int64) (*File, error) {
	if f != nil {
		if f.entry == entry && f.canReach(offset) {
			return f, nil
		}
		if err := f.Close(); err != nil {
			return nil, err
		}
	}
	return b.source.files.Open(entry)
}

// take returns an idle file, or nil.
func (b *Blocks) take() *File {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.idle) == 0 {
		return nil
	}
	last := len(b.idle) - 1
	f := b.idle[last]
	b.idle = b.idle[:last]
	return f
}

func (b *Blocks) giveBack(f *File) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if f != nil {
		b.idle = append(b.idle, f)
	}
}

// Close closes the files that are still open, and fails if one has changed.
func (b *Blocks) Close() (first error) {
	for f := b.take(); f != nil; f = b.take() {
		if err := f.Close(); first == nil {
			first = err
		}
	}
	return first
}
