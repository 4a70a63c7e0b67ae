package archive

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sort"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
)

// An origin is a file in which data was found.
type origin struct {
	stat func(string) (fs.FileInfo, error)
	open func(string) (*os.File, error)
	path string
}

// A piece is a verified range of the block space that lies in a file.
type piece struct {
	offset, length int64
	origin         *origin
	fileOffset     int64
}

func (p piece) end() int64 { return p.offset + p.length }

// found is the part of a set's block space that survives in files.
type found struct {
	tree    *inputset.Tree
	damaged []int   // the entries of the files that are not intact
	pieces  []piece // after tidy: sorted, and without overlaps

	mu     sync.RWMutex // held to read while file is in use
	opened *origin
	file   *os.File
}

func (f *found) add(p piece) {
	if n := len(f.pieces); n > 0 {
		if last := &f.pieces[n-1]; last.origin == p.origin && last.end() == p.offset && last.fileOffset+last.length == p.fileOffset {
			last.length += p.length
			return
		}
	}
	f.pieces = append(f.pieces, p)
}

func (f *found) tidy() {
	slices.SortFunc(f.pieces, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
	var covered int64
	for i := range f.pieces {
		p := &f.pieces[i]
		overlap := min(max(covered-p.offset, 0), p.length)
		p.offset, p.fileOffset, p.length = p.offset+overlap, p.fileOffset+overlap, p.length-overlap
		covered = max(covered, p.end())
	}
	f.pieces = slices.DeleteFunc(f.pieces, func(p piece) bool { return p.length == 0 })
}

// size counts the bytes found. Call tidy first.
func (f *found) size() (n int64) {
	for _, p := range f.pieces {
		n += p.length
	}
	return n
}

// from returns the pieces that end after offset.
func (f *found) from(offset int64) []piece {
	return f.pieces[sort.Search(len(f.pieces), func(i int) bool { return f.pieces[i].end() > offset }):]
}

// covers reports whether the part of x that lies in a block was found.
func (f *found) covers(x inputset.Extent, block int64) bool {
	size := int64(f.tree.BlockSize)
	from, to := max(x.Offset, block*size), min(x.End(), (block+1)*size)
	for _, p := range f.from(from) {
		if p.offset > from || from >= to {
			break
		}
		from = p.end()
	}
	return from >= to
}

// blocks returns the blocks that were found. A block of tails needs them all.
func (f *found) blocks() bitset.BitSet {
	var found bitset.BitSet
	for _, p := range f.pieces {
		for i, end := f.tree.BlocksOf(inputset.Extent{Offset: p.offset, Length: p.length}); i < end; i++ {
			found.Set(uint(i))
		}
	}
	for _, e := range f.tree.Files() {
		for x := range f.tree.Extents(e) {
			first, end := f.tree.BlocksOf(x)
			for i, ok := found.NextSet(uint(max(first, 0))); x.InBlocks() && ok && int64(i) < end; i, ok = found.NextSet(i + 1) {
				found.SetTo(i, f.covers(x, int64(i)))
			}
		}
	}
	return found
}

// over returns a store that reads the pieces from their files, and keeps all
// else in scratch.
func (f *found) over(scratch codec.Store) codec.Store { return overlay{scratch, f} }

type overlay struct {
	codec.Store
	found *found
}

func (o overlay) ReadAt(p []byte, offset int64) (int, error) {
	at, end := offset, offset+int64(len(p))
	for _, piece := range o.found.from(offset) {
		if piece.offset >= end {
			break
		}
		from, to := max(piece.offset, offset), min(piece.end(), end)
		if err := codec.ReadPadded(o.Store, p[at-offset:from-offset], at); err != nil {
			return 0, err
		}
		if err := o.found.read(piece.origin, p[from-offset:to-offset], piece.fileOffset+from-piece.offset); err != nil {
			return 0, fmt.Errorf("cannot read %q again: %w", piece.origin.path, err)
		}
		at = to
	}
	return len(p), codec.ReadPadded(o.Store, p[at-offset:], at)
}

func (f *found) read(from *origin, p []byte, offset int64) (err error) {
	if f.mu.RLock(); f.opened == from {
		defer f.mu.RUnlock()
		_, err = f.file.ReadAt(p, offset)
		return err
	}
	f.mu.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.opened != from { // another reader may have opened it meanwhile
		if err := f.Close(); err != nil {
			return err
		}
		if f.file, err = from.open(from.path); err != nil {
			return err
		}
		f.opened = from
	}
	_, err = f.file.ReadAt(p, offset)
	return err
}

// Close closes the file that was read last.
func (f *found) Close() error {
	if f.opened == nil {
		return nil
	}
	f.opened = nil
	return f.file.Close()
}
