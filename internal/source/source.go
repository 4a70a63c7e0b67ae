package source

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"sort"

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

	files *Files
	spans []span // in rising order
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

// Blocks reads the block space. Only one goroutine may use it at a time, and
// what it read can be trusted only if Close succeeds.
type Blocks struct {
	source *Source
	open   *file
}

// Blocks returns a new reader of the block space.
func (s *Source) Blocks() *Blocks { return &Blocks{source: s} }

// ReadAt fills p. Bytes that belong to no file are zeros, past the end too.
func (b *Blocks) ReadAt(p []byte, offset int64) (int, error) {
	spans := b.source.spans
	spans = spans[sort.Search(len(spans), func(i int) bool { return spans[i].offset+spans[i].length > offset }):]
	rest := p
	for _, s := range spans {
		gap := max(s.offset-offset, 0)
		if gap >= int64(len(rest)) {
			break
		}
		clear(rest[:gap])
		rest, offset = rest[gap:], offset+gap
		n := min(int64(len(rest)), s.offset+s.length-offset)
		if err := b.read(s.entry, rest[:n], s.fileOffset+offset-s.offset); err != nil {
			return 0, err
		}
		rest, offset = rest[n:], offset+n
	}
	clear(rest)
	return len(p), nil
}

func (b *Blocks) read(entry int, p []byte, offset int64) (err error) {
	if b.open == nil || b.open.entry != entry || !b.open.canReach(offset) {
		if err := b.Close(); err != nil {
			return err
		}
		if b.open, err = b.source.files.open(entry); err != nil {
			return err
		}
	}
	return b.open.readAt(p, offset)
}

// Close fails if the file read last has changed.
func (b *Blocks) Close() error {
	f := b.open
	if b.open = nil; f == nil {
		return nil
	}
	return f.Close()
}
