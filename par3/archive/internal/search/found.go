package search

import (
	"cmp"
	"iter"
	"path/filepath"
	"slices"
	"sort"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/inputset"
)

// A piece is a verified range of the block space that lies in a file.
type piece struct {
	offset, length int64
	origin         *origin
	fileOffset     int64
}

func (p piece) end() int64 { return p.offset + p.length }

// Found is the part of a set's block space that survives in files.
type Found struct {
	tree   *inputset.Tree
	pieces []piece // after tidy: sorted, and without overlaps
	reader originReader

	doubted []int64 // blocks that do not count as found
}

// add joins p to the last piece if it continues that.
func (f *Found) add(p piece) {
	if n := len(f.pieces); n > 0 {
		last := &f.pieces[n-1]
		if last.origin == p.origin && last.end() == p.offset && last.fileOffset+last.length == p.fileOffset {
			last.length += p.length
			return
		}
	}
	f.pieces = append(f.pieces, p)
}

// tidy must follow the last add, before the pieces are used.
func (f *Found) tidy() {
	slices.SortFunc(f.pieces, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
	var covered int64
	for i := range f.pieces {
		p := &f.pieces[i]
		overlap := min(max(covered-p.offset, 0), p.length)
		p.offset += overlap
		p.fileOffset += overlap
		p.length -= overlap
		covered = max(covered, p.end())
	}
	f.pieces = slices.DeleteFunc(f.pieces, func(p piece) bool { return p.length == 0 })
}

// Size counts the bytes found.
func (f *Found) Size() (n int64) {
	for _, p := range f.pieces {
		n += p.length
	}
	return n
}

// ReadsFrom reports whether something was found in a range of the file that has a name on this machine.
func (f *Found) ReadsFrom(name string, offset, length int64) bool {
	name = filepath.Clean(name)
	return slices.ContainsFunc(f.pieces, func(p piece) bool {
		return p.fileOffset < offset+length && offset < p.fileOffset+p.length && filepath.Clean(p.origin.name) == name
	})
}

// piecesAfter returns the pieces that end after offset.
func (f *Found) piecesAfter(offset int64) []piece {
	first := sort.Search(len(f.pieces), func(i int) bool { return f.pieces[i].end() > offset })
	return f.pieces[first:]
}

// covers reports whether the part of x that lies in a block was found.
func (f *Found) covers(x inputset.Extent, block int64) bool {
	size := int64(f.tree.BlockSize)
	from := max(x.Offset, block*size)
	to := min(x.End(), (block+1)*size)
	for _, p := range f.piecesAfter(from) {
		if p.offset > from || from >= to {
			break
		}
		from = p.end()
	}
	return from >= to
}

// Has reports whether one of a file's parts, which must be in blocks, was found.
func (f *Found) Has(part inputset.Extent) bool {
	return f.covers(part, part.Offset/int64(f.tree.BlockSize))
}

// HasAll reports whether all of an extent, which must be in blocks, was found.
func (f *Found) HasAll(x inputset.Extent) bool {
	for block, end := f.tree.BlocksOf(x); block < end; block++ {
		if !f.covers(x, block) {
			return false
		}
	}
	return true
}

// HasAnyOf reports whether a tail in blocks was found, or something of some whole blocks.
func (f *Found) HasAnyOf(x inputset.Extent) bool {
	if x.Tail != nil {
		return f.Has(x)
	}
	pieces := f.piecesAfter(x.Offset)
	return len(pieces) > 0 && pieces[0].offset < x.End()
}

// lacking yields each extent of a file with each of its blocks that is not solved, and
// of which the extent's part was not found either.
func (f *Found) lacking(e *inputset.Entry, solved func(block int64) bool) iter.Seq2[inputset.Extent, int64] {
	return func(yield func(inputset.Extent, int64) bool) {
		for x := range f.tree.Extents(e) {
			if !x.InBlocks() {
				continue
			}
			first, end := f.tree.BlocksOf(x)
			for block := first; block < end; block++ {
				if !solved(block) && !f.covers(x, block) && !yield(x, block) {
					return
				}
			}
		}
	}
}

// Completes reports whether what was found, with the blocks that are solved, is all of a file.
func (f *Found) Completes(e *inputset.Entry, solved func(block int64) bool) bool {
	for range f.lacking(e, solved) {
		return false
	}
	return true
}

// Blocks returns the blocks that were found. A block of tails needs them all.
func (f *Found) Blocks() bitset.BitSet {
	var blocks bitset.BitSet
	for _, p := range f.pieces {
		first, end := f.tree.BlocksOf(inputset.Extent{Offset: p.offset, Length: p.length})
		for block := first; block < end; block++ {
			blocks.Set(uint(block))
		}
	}
	// Those are the blocks that a piece touches. Drop each of which a file lacks its part.
	for _, e := range f.tree.Files() {
		for x := range f.tree.Extents(e) {
			if !x.InBlocks() {
				continue
			}
			first, end := f.tree.BlocksOf(x)
			for i, ok := blocks.NextSet(uint(first)); ok && int64(i) < end; i, ok = blocks.NextSet(i + 1) {
				blocks.SetTo(i, f.covers(x, int64(i)))
			}
		}
	}
	for _, block := range f.doubted {
		blocks.Clear(uint(block))
	}
	return blocks
}
