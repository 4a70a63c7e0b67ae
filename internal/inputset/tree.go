// Package inputset models the files of a Par3 set and their places in its blocks.
//
// A writer lists entries, calls [Lay], hashes the files and writes the index
// with [Tree.Index]. A reader collects packets in a [Catalog] and gets the same
// Tree back from it.
//
// The blocks of a set, end to end, are its block space.
package inputset

import (
	"io/fs"
	"iter"
	"math"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// A Kind is a sort of entry.
type Kind uint8

// The kinds of entry.
const (
	File Kind = iota
	Directory
	Symlink
	HardLink
)

// Top is the Parent of the entries at the top of a tree.
const Top = -1

// An Entry is a file, directory or link. In a tree that was read, its name and
// target are whatever the packets claimed.
type Entry struct {
	Name   string
	Parent int
	Kind   Kind
	body.Attributes

	Target string // of a link

	Size       int64 // of a file, like the rest
	Chunks     []body.Chunk
	Lead, Hash fingerprint.Sum
}

// A Tree is the content of a set.
type Tree struct {
	Dialect   packetio.Dialect
	BlockSize int
	Blocks    int64
	Absolute  bool // the top is the root of a file system

	// Entries has each directory just before its content, which is sorted by name.
	Entries []Entry

	checks *Checks // nil unless a file has no hash

	indexPaths sync.Once
	byPath     map[string]int
}

// Path returns the names from the top down to entry i, with slashes between.
func (t *Tree) Path(i int) string {
	var names []string
	for ; i != Top; i = t.Entries[i].Parent {
		names = append(names, t.Entries[i].Name)
	}
	slices.Reverse(names)
	return strings.Join(names, "/")
}

// Resolve returns the entry at a relative path from a directory, or a negative number.
func (t *Tree) Resolve(dir int, relative string) int {
	t.indexPaths.Do(func() {
		t.byPath = map[string]int{}
		for i := range t.Entries {
			t.byPath[t.Path(i)] = i
		}
	})
	if i, ok := t.byPath[path.Join(t.Path(dir), relative)]; ok && !path.IsAbs(relative) {
		return i
	}
	return -1
}

// FileMode returns the entry's type and permissions. A hard link is irregular.
func (e *Entry) FileMode() fs.FileMode {
	return e.Attributes.FileMode() | typeBits[e.Kind]
}

var typeBits = [...]fs.FileMode{File: 0, Directory: fs.ModeDir, Symlink: fs.ModeSymlink, HardLink: fs.ModeIrregular}

// Unprotected reports whether some of a file's bytes are in no packet.
func (e *Entry) Unprotected() bool {
	return slices.ContainsFunc(e.Chunks, func(c body.Chunk) bool { return c.Unprotected })
}

// Files yields the regular files and their indexes.
func (t *Tree) Files() iter.Seq2[int, *Entry] {
	return func(yield func(int, *Entry) bool) {
		for i := range t.Entries {
			if e := &t.Entries[i]; e.Kind == File && !yield(i, e) {
				return
			}
		}
	}
}

// Totals counts the regular files and their bytes, as far as an int64 goes.
func (t *Tree) Totals() (files, bytes int64) {
	for _, e := range t.Files() {
		files++
		bytes += min(e.Size, math.MaxInt64-bytes)
	}
	return files, bytes
}

// An Extent is a range of a file that is stored in one piece: whole blocks, a
// tail, or unprotected bytes.
type Extent struct {
	FileOffset, Length int64
	Offset             int64      // in the block space; -1 if it is in no block
	Tail               *body.Tail // nil unless it is one
}

// InBlocks reports whether the extent is part of the block space.
func (x Extent) InBlocks() bool { return x.Offset >= 0 }

// End is the offset just after the extent in the block space.
func (x Extent) End() int64 { return x.Offset + x.Length }

// Extents yields a file's extents in order.
func (t *Tree) Extents(e *Entry) iter.Seq[Extent] {
	return func(yield func(Extent) bool) {
		var at int64
		next := func(length, offset int64, tail *body.Tail) bool {
			x := Extent{FileOffset: at, Length: length, Offset: offset, Tail: tail}
			at += length
			return length == 0 || yield(x)
		}
		size := int64(t.BlockSize)
		for i := range e.Chunks {
			c := &e.Chunks[i]
			length := int64(c.Length)
			if c.Unprotected {
				if !next(length, -1, nil) {
					return
				}
				continue
			}
			tail := length % size
			tailOffset := int64(c.Tail.Block)*size + int64(c.Tail.Offset)
			if body.IsInline(t.Dialect, uint64(tail)) {
				tailOffset = -1
			}
			if !next(length-tail, int64(c.FirstBlock)*size, nil) || !next(tail, tailOffset, &c.Tail) {
				return
			}
		}
	}
}

// BlocksOf returns the blocks that x touches. It must be in blocks.
func (t *Tree) BlocksOf(x Extent) (first, end int64) {
	size := int64(t.BlockSize)
	return x.Offset / size, (x.End() + size - 1) / size
}

// Span returns where a file lies in the block space, if it lies there in one
// piece and at most an inline tail follows. Every file placed by [Lay] does.
func (t *Tree) Span(e *Entry) (offset, length int64, ok bool) {
	for x := range t.Extents(e) {
		switch {
		case !x.InBlocks():
			return offset, length, x.Tail != nil && x.FileOffset+x.Length == e.Size
		case length == 0:
			offset = x.Offset
		case x.Offset != offset+length:
			return 0, 0, false
		}
		length += x.Length
	}
	return offset, length, true
}
