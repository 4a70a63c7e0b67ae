package dedup

import (
	"context"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
)

// pieceSize is whole blocks: enough for all cores to check some, unless they are very large.
func pieceSize(blockSize int) int {
	const least, most = 1 << 20, 16 << 20
	bytes := min(max(parallel.Workers(0)*blockSize, least), most)
	return max(bytes/blockSize, 1) * blockSize
}

// A fileCutter gives one file its chunks and its hashes.
type fileCutter struct {
	packer    *packer
	entry     *inputset.Entry
	describer *inputset.Describer
	next      position // of the first byte that has no place yet

	// data starts with so many bytes that have their places, and are yet to be hashed.
	data     []byte
	unhashed int
	isOpen   bool // the last chunk can grow
}

func (p *packer) addFile(ctx context.Context, entry int, content io.Reader) error {
	e := &p.tree.Entries[entry]
	c := fileCutter{packer: p, entry: e, describer: p.checker.Begin(e), next: position{entry: entry}}
	cut := c.cutAligned
	if p.shifted {
		cut = c.cutShifted
	}
	err := p.reader.Each(ctx, content, uint64(e.Size), func(piece []byte) error {
		cut(piece)
		c.hash()
		return nil
	})
	if err != nil {
		return err
	}
	c.endChunk(nil)
	c.describer.End()
	return nil
}

// cutAligned takes whole blocks, which it checks on all cores, and then any tail of the file.
func (c *fileCutter) cutAligned(piece []byte) {
	tree := c.packer.tree
	size := tree.BlockSize
	checkSize := body.CheckSize(tree.Dialect)
	count := len(piece) / size
	checks := make([]byte, count*checkSize)
	parallel.Do(parallel.Workers(0), count, func(_, i int) {
		body.AppendCheck(checks[i*checkSize:][:0:checkSize], tree.Dialect, piece[i*size:][:size])
	})
	c.data = piece
	for check := range slices.Chunk(checks, checkSize) {
		c.takeBlock(check)
	}
	if tail := len(piece) % size; tail > 0 {
		c.takeTail(tail)
	}
}

// cutShifted also makes a tail of what comes before a known block. That may start at any
// byte of the next block, so what is near the end of a piece waits for the next.
func (c *fileCutter) cutShifted(piece []byte) {
	tree := c.packer.tree
	size := tree.BlockSize
	c.data = slices.Concat(c.data, piece)
	for c.next.offset < c.entry.Size {
		reach := int(min(int64(2*size-1), c.entry.Size-c.next.offset))
		if c.unhashed+reach > len(c.data) {
			return
		}
		if reach < size {
			c.takeTail(reach)
			return
		}
		ahead := c.data[c.unhashed:][:reach]
		check := body.AppendCheck(nil, tree.Dialect, ahead[:size])
		var skip int
		if _, known := c.packer.blocks.find(check); !known {
			skip = c.packer.blocks.firstIn(ahead)
		}
		if skip > 0 {
			c.takeTail(skip)
		} else {
			c.takeBlock(check)
		}
	}
}

func (c *fileCutter) takeBlock(check []byte) {
	size := c.packer.tree.BlockSize
	index := uint64(c.packer.addBlock(c.data[c.unhashed:][:size], check, c.next))
	if c.isOpen && c.lastChunk().FirstBlock+c.lastChunk().Length/uint64(size) != index {
		c.endChunk(nil)
	}
	c.grow(size, index)
}

func (c *fileCutter) takeTail(length int) {
	tail := c.data[c.unhashed:][:length]
	place := c.packer.addTail(tail, c.next)
	c.grow(length, 0)
	c.lastChunk().Tail = place
	c.endChunk(tail)
}

// grow adds the next bytes to the last chunk, or to a new one with that first block.
func (c *fileCutter) grow(length int, firstBlock uint64) {
	if !c.isOpen {
		c.entry.Chunks = append(c.entry.Chunks, body.Chunk{FirstBlock: firstBlock})
		c.isOpen = true
	}
	c.lastChunk().Length += uint64(length)
	c.unhashed += length
	c.next.offset += int64(length)
}

func (c *fileCutter) lastChunk() *body.Chunk { return &c.entry.Chunks[len(c.entry.Chunks)-1] }

func (c *fileCutter) endChunk(tail []byte) {
	if c.isOpen {
		c.hash()
		c.describer.EndChunk(c.lastChunk(), tail)
		c.isOpen = false
	}
}

// hash takes as much at once as it can, which is far quicker than a block at a time.
func (c *fileCutter) hash() {
	c.describer.Add(c.data[:c.unhashed])
	c.data = c.data[c.unhashed:]
	c.unhashed = 0
}
