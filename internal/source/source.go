package source

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sort"
	"sync"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/packetio"
)

// A Source is scanned files, laid out in blocks.
type Source struct {
	Tree *inputset.Tree
	// Checks, after Pack, has the checksums of the new blocks that hold no tail, in order.
	Checks []Check

	files *Files
	spans []span // in rising order
}

// A Check is a block's entry in an External Data packet.
type Check struct {
	Block int64
	Entry string
}

// A span is a part of a file that is in the block space.
type span struct {
	offset, length int64
	entry          int
	fileOffset     int64
}

// Lay places the files in blocks. It may be called once.
func (f *Files) Lay(d packetio.Dialect, blockSize int) *Source {
	s := &Source{Tree: inputset.Lay(d, blockSize, f.entries), files: f}
	for i, e := range s.Tree.Files() {
		if offset, length, _ := s.Tree.Span(e); length > 0 {
			s.spans = append(s.spans, span{offset, length, i, 0})
		}
	}
	return s
}

// NewSet returns the set of the files, with the matrix of a code.
func (s *Source) NewSet(code codec.Code) (*codec.Set, error) {
	t := s.Tree
	shape, err := codec.ChooseShape(t.Dialect, code, t.Blocks)
	if err != nil {
		return nil, err
	}
	return codec.NewSet(t.Dialect, s.seed(), t.BlockSize, shape, nil)
}

// seed identifies the set before any file is read. It stays the same while the
// files do. Without change times that cannot be told, and the seed is random.
func (s *Source) seed() fingerprint.Sum {
	t := s.Tree
	hasher := body.Hashes(t.Dialect).New()
	var record []byte
	digest := func(text string, numbers ...int64) {
		record = binary.AppendUvarint(record[:0], uint64(len(text)))
		record = append(record, text...)
		for _, n := range numbers {
			record = binary.AppendVarint(record, n)
		}
		_, _ = hasher.Write(record)
	}
	digest(t.Dialect.String(), inputset.LayoutVersion, int64(t.BlockSize))
	for i, stamp := range s.files.stamps {
		e := &t.Entries[i]
		digest(e.Name, int64(e.Parent), int64(e.Kind), int64(e.Mode), e.Size, e.ModTime.UnixNano())
		if e.Owner.HasIDs || e.Xattrs != "" {
			digest(string(e.Xattrs), int64(e.Owner.UID), int64(e.Owner.GID))
		}
		switch {
		case e.Kind != inputset.File:
			digest(e.Target)
		case stamp.changed == 0:
			digest(rand.Text())
		default:
			digest("", stamp.changed)
		}
	}
	return hasher.Finish()
}

// Hash reads every file and completes its entry in the tree.
func (s *Source) Hash(ctx context.Context, workers int) error {
	checkers := make([]*inputset.Checker, parallel.Workers(workers))
	for i := range checkers {
		checkers[i] = s.Tree.NewChecker()
	}
	return parallel.Try(len(checkers), len(s.Tree.Entries), func(worker, i int) error {
		e := &s.Tree.Entries[i]
		if e.Kind != inputset.File {
			return nil
		}
		f, err := s.files.open(i)
		if err != nil {
			return err
		}
		if err := checkers[worker].Describe(ctx, e, f); err != nil {
			return errors.Join(err, f.file.Close())
		}
		return f.Close()
	})
}

// Blocks reads the block space. It is safe for concurrent use. What it read can
// be trusted only if Close succeeds.
type Blocks struct {
	source *Source

	mu   sync.Mutex
	idle []*file // at most one for each goroutine that has read at once
}

// Blocks returns a new reader of the block space.
func (s *Source) Blocks() *Blocks { return &Blocks{source: s} }

// ReadAt fills p. Bytes that belong to no file are zeros, past the end too.
func (b *Blocks) ReadAt(p []byte, offset int64) (_ int, err error) {
	spans := b.source.spans
	spans = spans[sort.Search(len(spans), func(i int) bool { return spans[i].offset+spans[i].length > offset }):]
	rest, f := p, b.take()
	defer func() { b.giveBack(f) }()
	for _, s := range spans {
		gap := max(s.offset-offset, 0)
		if gap >= int64(len(rest)) {
			break
		}
		clear(rest[:gap])
		rest, offset = rest[gap:], offset+gap
		n := min(int64(len(rest)), s.offset+s.length-offset)
		if f, err = b.read(f, s.entry, rest[:n], s.fileOffset+offset-s.offset); err != nil {
			return 0, err
		}
		rest, offset = rest[n:], offset+n
	}
	clear(rest)
	return len(p), nil
}

// read uses the open file f, which may be nil, or closes it and returns another.
func (b *Blocks) read(f *file, entry int, p []byte, offset int64) (_ *file, err error) {
	if f != nil && f.entry == entry && f.canReach(offset) {
		return f, f.readAt(p, offset)
	}
	if f != nil {
		if err := f.Close(); err != nil {
			return nil, err
		}
	}
	if f, err = b.source.files.open(entry); err != nil {
		return nil, err
	}
	return f, f.readAt(p, offset)
}

func (b *Blocks) take() (f *file) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if n := len(b.idle); n > 0 {
		f, b.idle = b.idle[n-1], b.idle[:n-1]
	}
	return f
}

func (b *Blocks) giveBack(f *file) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if f != nil {
		b.idle = append(b.idle, f)
	}
}

// Close fails if a file that is still open has changed.
func (b *Blocks) Close() (err error) {
	for f := b.take(); f != nil; f = b.take() {
		err = cmp.Or(err, f.Close())
	}
	return err
}
