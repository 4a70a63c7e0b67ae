package source

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/packetio"
)

// A Source is scanned files, laid out in blocks.
type Source struct {
	Tree  *inputset.Tree
	Cargo *Cargo // nil unless the files are a bundle

	files *Files
	spans []Span // in rising order
}

// A Span is a part of a file that is in the block space.
type Span struct {
	Offset, Length int64 // in the block space
	Entry          int
	FileOffset     int64
}

// End is the offset just after the span in the block space.
func (s Span) End() int64 { return s.Offset + s.Length }

// Lay places the files in blocks, one after the other. It may be called once.
func (f *Files) Lay(d packetio.Dialect, blockSize int) *Source {
	tree := inputset.Lay(d, blockSize, f.entries)
	var spans []Span
	for i, e := range tree.Files() {
		if offset, length, _ := tree.Span(e); length > 0 {
			spans = append(spans, Span{Offset: offset, Length: length, Entry: i})
		}
	}
	return f.LaidAs(tree, spans)
}

// LaidAs is like Lay for a layout that the caller has made. The tree has the
// files' Entries, and the spans rise and do not overlap.
func (f *Files) LaidAs(tree *inputset.Tree, spans []Span) *Source {
	return &Source{Tree: tree, Cargo: f.Cargo, files: f, spans: spans}
}

// Delivered returns the tree that a receiver makes of the files.
func (s *Source) Delivered() *inputset.Tree {
	if s.Cargo != nil {
		return s.Cargo.Tree
	}
	return s.Tree
}

// NewSet returns the set of the files, with the matrix of a code.
func (s *Source) NewSet(code codec.Code) (*codec.Set, error) {
	t := s.Tree
	shape, err := codec.ChooseShape(t.Dialect, code, t.Blocks)
	if err != nil {
		return nil, err
	}
	return codec.NewSet(t.Dialect, s.Seed(), t.BlockSize, shape, nil)
}

// Used returns how much of the block space has files. The rest is padding.
func (s *Source) Used() int64 {
	if len(s.spans) == 0 {
		return 0
	}
	return s.spans[len(s.spans)-1].End()
}

// IsRepeatable reports whether the same files would be the same set again.
func (s *Source) IsRepeatable() bool {
	for i := range s.Tree.Files() {
		if s.files.stamps[i].changed == 0 {
			return false
		}
	}
	return true
}

// Seed identifies the set before any file is read. It stays the same while the
// files do. Without change times that cannot be told, and the seed is random.
func (s *Source) Seed() fingerprint.Sum {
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
	return s.describe(ctx, workers, s.Tree.NewChecker, func(int, fingerprint.Digest) {})
}

// HashAndDigest is Hash that also returns the files' BLAKE3 digests, by entry.
func (s *Source) HashAndDigest(ctx context.Context, workers int) ([]fingerprint.Digest, error) {
	digests := make([]fingerprint.Digest, len(s.Tree.Entries))
	keep := func(entry int, digest fingerprint.Digest) { digests[entry] = digest }
	return digests, s.describe(ctx, workers, s.Tree.NewDigestingChecker, keep)
}

func (s *Source) describe(ctx context.Context, workers int, newChecker func() *inputset.Checker, keep func(int, fingerprint.Digest)) error {
	checkers := make([]*inputset.Checker, parallel.Workers(workers))
	for i := range checkers {
		checkers[i] = newChecker()
	}
	return parallel.Try(len(checkers), len(s.Tree.Entries), func(worker, i int) error {
		e := &s.Tree.Entries[i]
		if e.Kind != inputset.File {
			return nil
		}
		f, err := s.files.Open(i)
		if err != nil {
			return err
		}
		if err := checkers[worker].Describe(ctx, e, f); err != nil {
			return errors.Join(err, f.file.Close())
		}
		keep(i, checkers[worker].Digest())
		return f.Close()
	})
}
