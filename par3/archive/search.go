package archive

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A searcher looks for a set's data in files.
type searcher struct {
	*found
	dir     safefs.Dir
	checker *inputset.Checker
	checks  inputset.Checks
	reader  inputset.BlockReader
	buf     []byte
}

func newSearcher(dir safefs.Dir, set *codec.Stored) *searcher {
	return &searcher{
		found: &found{tree: set.Tree}, dir: dir, checker: set.Tree.NewChecker(), checks: set.Catalog.Checks(),
		reader: inputset.BlockReader{BlockSize: set.BlockSize},
	}
}

func (s *searcher) inDir(path string) *origin { return &origin{s.dir.Lstat, s.dir.Open, path} }

func onHost(path string) *origin { return &origin{os.Stat, os.Open, path} }

// inPlace finds the files that are intact, and what the others have at its own place.
func (s *searcher) inPlace(ctx context.Context) error {
	for i, e := range s.tree.Files() {
		if intact, err := s.examine(ctx, e, s.inDir(s.tree.Path(i))); err != nil {
			return err
		} else if !intact {
			s.damaged = append(s.damaged, i)
		}
	}
	s.tidy()
	return nil
}

// examine notes what a file has of e, and reports whether it is all of e.
func (s *searcher) examine(ctx context.Context, e *inputset.Entry, from *origin) (intact bool, err error) {
	info, err := from.stat(from.path)
	if errors.Is(err, fs.ErrPermission) {
		return false, err
	} else if err != nil || !info.Mode().IsRegular() {
		return false, ctx.Err()
	}
	f, err := from.open(from.path)
	if err != nil {
		return false, err
	}
	defer f.Close()

	// A read error counts as damage: mending a bad sector is what Par3 is for.
	intact = info.Size() == e.Size && s.checker.Verify(ctx, e, f) == nil
	for x := range s.tree.Extents(e) {
		switch {
		case !x.InBlocks():
		case intact || x.Tail != nil && s.hasTail(f, x):
			s.add(piece{x.Offset, x.Length, from, x.FileOffset})
		case x.Tail == nil:
			if err := s.examineBlocks(ctx, f, from, x, info.Size()); err != nil {
				return false, err
			}
		}
	}
	return intact, ctx.Err()
}

// read returns nil unless it gets all n bytes.
func (s *searcher) read(f io.ReaderAt, offset, n int64) []byte {
	s.buf = slices.Grow(s.buf[:0], int(n))[:n]
	if got, _ := f.ReadAt(s.buf, offset); got < len(s.buf) {
		return nil
	}
	return s.buf
}

func (s *searcher) hasTail(f io.ReaderAt, x inputset.Extent) bool {
	tail := s.read(f, x.FileOffset, x.Length)
	return tail != nil && body.Hashes(s.tree.Dialect).Sum(tail) == x.Tail.Hash
}

// examineBlocks notes the whole blocks of an extent that have their hashes.
func (s *searcher) examineBlocks(ctx context.Context, f io.ReaderAt, from *origin, x inputset.Extent, fileSize int64) error {
	size := int64(s.tree.BlockSize)
	good := make([]bool, max(min(x.Length, fileSize-x.FileOffset), 0)/size)
	err := s.reader.Each(ctx, f, x.FileOffset, int64(len(good)), func(i int64, block []byte, err error) error {
		good[i] = err == nil && body.HasCheck(s.tree.Dialect, block, s.checks.Of(x.Offset/size+i))
		return nil
	})
	for i, isGood := range good {
		if at := int64(i) * size; isGood {
			s.add(piece{x.Offset + at, size, from, x.FileOffset + at})
		}
	}
	return err
}
