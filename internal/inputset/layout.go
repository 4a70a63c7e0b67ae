package inputset

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// LayoutVersion goes into set IDs. It must change whenever the same files would
// get other blocks or another index.
const LayoutVersion = 1

const (
	// A gap this small is left empty: a chunk to fill it would cost about as much.
	smallestHead = 96
	// A file of this many blocks starts on a block of its own.
	alignedBlocks = 64
)

// Lay gives the files their chunks, and returns the tree that owns entries.
//
// Files follow each other through the block space in order. One that starts
// inside a block and ends beyond it has two chunks, so that no room is wasted
// and any range of blocks is a range of files.
func Lay(d packetio.Dialect, blockSize int, entries []Entry) *Tree {
	t := &Tree{Dialect: d, BlockSize: blockSize, Entries: entries}
	size := uint64(blockSize)
	var used uint64

	chunk := func(length uint64) body.Chunk {
		c := body.Chunk{Length: length}
		if length >= size {
			c.FirstBlock = used / size
			used += length - length%size
		}
		if tail := length % size; tail > 0 && !body.IsInline(d, tail) {
			c.Tail = body.Tail{Block: used / size, Offset: used % size}
			used += tail
		}
		return c
	}
	for _, e := range t.Files() {
		length := uint64(e.Size)
		room := (size - used%size) % size
		switch {
		case length == 0:
			e.Chunks = nil
		case room == 0 || length <= room || length < size && body.IsInline(d, length):
			e.Chunks = []body.Chunk{chunk(length)}
		case room < smallestHead || length >= alignedBlocks*size:
			used += room
			e.Chunks = []body.Chunk{chunk(length)}
		default:
			e.Chunks = []body.Chunk{chunk(room), chunk(length - room)}
		}
	}
	t.Blocks = int64((used + size - 1) / size)
	return t
}
