// Package search finds what survives of a set's data in files on disk.
//
// [Searcher.InPlace] checks each file where it belongs. [Searcher.Elsewhere] costs far
// more, and looks at every offset of other files too. Both add to a [Found], which the
// decoder reads as a store of blocks. Nothing is copied or changed.
package search

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// A Searcher looks for one set's data.
type Searcher struct {
	// TreeIsPartial has Elsewhere also look for the blocks of files that the tree lacks.
	TreeIsPartial bool

	dir     safefs.Dir
	tree    *inputset.Tree
	checks  inputset.Checks
	sectors *sector.Log

	found   Found
	damaged []int

	checker *inputset.Checker
	reader  inputset.BlockReader
	buf     []byte
}

// New returns a Searcher for a tree that belongs in dir, whose blocks have checks.
// It reads files through sectors.
func New(dir safefs.Dir, tree *inputset.Tree, checks inputset.Checks, sectors *sector.Log) *Searcher {
	return &Searcher{
		dir:     dir,
		tree:    tree,
		checks:  checks,
		sectors: sectors,
		found:   Found{tree: tree, reader: originReader{sectors: sectors}},
		checker: tree.NewChecker(),
		reader:  inputset.BlockReader{BlockSize: tree.BlockSize},
	}
}

// Found is what the searches have found. It grows with each.
func (s *Searcher) Found() *Found { return &s.found }

// Damaged lists, in order, the entries of the files that InPlace did not find intact.
func (s *Searcher) Damaged() []int { return s.damaged }

// Waive takes some entries off that list, and so out of the search. What they have stays found.
func (s *Searcher) Waive(isWaived func(entry int) bool) {
	s.damaged = slices.DeleteFunc(s.damaged, isWaived)
}

// InPlace finds the files that are intact, and what each of the others has at the right offset.
func (s *Searcher) InPlace(ctx context.Context) error {
	for i, e := range s.tree.Files() {
		intact, err := s.examine(ctx, e, ofSet(s.dir, s.tree.Path(i)))
		if err != nil {
			return err
		}
		if !intact {
			s.damaged = append(s.damaged, i)
		}
	}
	s.found.tidy()
	return nil
}

// examine notes what a file has of e, and reports whether it is all of e.
func (s *Searcher) examine(ctx context.Context, e *inputset.Entry, from *origin) (intact bool, err error) {
	info, err := from.stat(from.path)
	if errors.Is(err, fs.ErrPermission) {
		return false, err
	}
	if sector.IsDiskFailure(err) {
		s.sectors.Note(from.name, err)
	}
	if err != nil || !info.Mode().IsRegular() {
		return false, ctx.Err()
	}
	file, err := from.open(from.path)
	if sector.IsDiskFailure(err) {
		s.sectors.Note(from.name, err)
		return false, ctx.Err()
	}
	if err != nil {
		return false, err
	}
	defer file.Close()
	f := io.NewSectionReader(s.sectors.Strict(file), 0, info.Size())

	// A read error counts as damage: mending a bad sector is what Par3 is for.
	intact = info.Size() == e.Size && s.checker.Verify(ctx, e, f) == nil
	for x := range s.tree.Extents(e) {
		switch {
		case !x.InBlocks():
		case intact || x.Tail != nil && s.hasTail(f, x):
			s.found.add(piece{offset: x.Offset, length: x.Length, origin: from, fileOffset: x.FileOffset})
		case x.Tail == nil:
			if err := s.examineBlocks(ctx, f, from, x, info.Size()); err != nil {
				return false, err
			}
		}
	}
	return intact, ctx.Err()
}

// recognizable yields those of a file's parts in blocks that have a checksum: its tails, and
// most of its whole blocks. The others cost no time, since a set can claim billions of them.
func (s *Searcher) recognizable(e *inputset.Entry) iter.Seq[inputset.Extent] {
	return func(yield func(inputset.Extent) bool) {
		size := int64(s.tree.BlockSize)
		for x := range s.tree.Extents(e) {
			if !x.InBlocks() {
				continue
			}
			if x.Tail != nil {
				if !yield(x) {
					return
				}
				continue
			}
			for block := range s.checks.Between(s.tree.BlocksOf(x)) {
				offset := block * size
				if !yield(inputset.Extent{FileOffset: x.FileOffset + offset - x.Offset, Length: size, Offset: offset}) {
					return
				}
			}
		}
	}
}

func (s *Searcher) blockOf(part inputset.Extent) int64 { return part.Offset / int64(s.tree.BlockSize) }

// read returns nil unless it gets all n bytes. They are valid until the next read.
func (s *Searcher) read(f io.ReaderAt, offset, n int64) []byte {
	s.buf = slices.Grow(s.buf[:0], int(n))[:n]
	if got, _ := f.ReadAt(s.buf, offset); got < len(s.buf) {
		return nil
	}
	return s.buf
}

func (s *Searcher) hasTail(f io.ReaderAt, x inputset.Extent) bool {
	tail := s.read(f, x.FileOffset, x.Length)
	return tail != nil && body.Hashes(s.tree.Dialect).Sum(tail) == x.Tail.Hash
}

// examineBlocks notes the whole blocks of an extent that have their hashes.
func (s *Searcher) examineBlocks(ctx context.Context, f io.ReaderAt, from *origin, x inputset.Extent, fileSize int64) error {
	size := int64(s.tree.BlockSize)
	inFile := max(min(x.Length, fileSize-x.FileOffset), 0)
	good := make([]bool, inFile/size)
	err := s.reader.Each(ctx, f, x.FileOffset, int64(len(good)), func(i int64, block []byte, err error) error {
		good[i] = err == nil && body.HasCheck(s.tree.Dialect, block, s.checks.Of(x.Offset/size+i))
		return nil
	})
	for i, isGood := range good {
		if isGood {
			at := int64(i) * size
			s.found.add(piece{offset: x.Offset + at, length: size, origin: from, fileOffset: x.FileOffset + at})
		}
	}
	return err
}
