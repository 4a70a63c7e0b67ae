package archive

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A searcher looks for a set's data in files, each piece at its own place.
type searcher struct {
	*found
	checker *inputset.Checker
	checks  []body.External // sorted; none lies inside another
	buf     []byte
}

// search finds the files that are intact, and what is left of the others.
func search(ctx context.Context, dir safefs.Dir, tree *inputset.Tree, catalog *inputset.Catalog, copies []string) (*found, error) {
	s := searcher{found: &found{tree: tree}, checker: tree.NewChecker(), checks: readChecks(catalog)}
	others := make([]*origin, len(copies))
	for i, path := range copies {
		others[i] = &origin{os.Stat, os.Open, path}
	}
	stat, open := dir.Lstat, dir.Open
	for i, e := range tree.Files() {
		intact, err := s.examine(ctx, e, &origin{stat, open, tree.Path(i)})
		if !intact {
			s.damaged = append(s.damaged, i)
		}
		for _, other := range others {
			if err == nil && !intact {
				intact, err = s.examine(ctx, e, other)
			}
		}
		if err != nil {
			return nil, err
		}
	}
	s.tidy()
	return s.found, nil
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
			size := int64(s.tree.BlockSize)
			for at := int64(0); at < min(x.Length, info.Size()-x.FileOffset) && ctx.Err() == nil; at += size {
				if s.hasBlock(f, x.FileOffset+at, uint64((x.Offset+at)/size)) {
					s.add(piece{x.Offset + at, size, from, x.FileOffset + at})
				}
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

func (s *searcher) hasBlock(f io.ReaderAt, offset int64, index uint64) bool {
	d := s.tree.Dialect
	i := sort.Search(len(s.checks), func(i int) bool { return s.checks[i].First > index }) - 1
	size := uint64(body.CheckSize(d))
	if i < 0 || index-s.checks[i].First >= uint64(len(s.checks[i].Checks))/size {
		return false
	}
	want := s.checks[i].Checks[(index-s.checks[i].First)*size:][:size]
	block := s.read(f, offset, int64(s.tree.BlockSize))
	return block != nil && bytes.Equal(body.AppendCheck(nil, d, block), want)
}

// readChecks returns the runs of block checksums, without those inside another.
func readChecks(catalog *inputset.Catalog) (runs []body.External) {
	for p := range catalog.All() {
		if p.Type() == body.TypeExternal {
			if run, err := body.ParseExternal(p); err == nil && run.First < inputset.MaxBlocks {
				runs = append(runs, run)
			}
		}
	}
	slices.SortFunc(runs, func(a, b body.External) int { return cmp.Compare(a.First, b.First) })
	var covered uint64
	return slices.DeleteFunc(runs, func(run body.External) bool {
		end := run.First + uint64(len(run.Checks)/body.CheckSize(catalog.Dialect))
		inside := end <= covered
		covered = max(covered, end)
		return inside
	})
}
