// Package dedup lays files out by their content, so that what repeats is stored once.
//
// Each distinct block gets the next index. Each distinct tail, which is what is left
// of a chunk after its whole blocks, goes into a recent block of tails that has room.
package dedup

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/packetio"
)

// Options say how to lay files out.
type Options struct {
	Dialect   packetio.Dialect
	BlockSize int
	Code      codec.Code
	Shifted   bool        // look for known blocks at every offset
	Parent    *survey.Set // whose blocks and tails are known already; or nil
}

// Packed is the result. With a parent, its block space and its set are those of the new blocks.
type Packed struct {
	Source *source.Source
	Set    *codec.Set
	Checks []Check     // of the new blocks that hold no tail, in order
	Parent *survey.Set // as in the Options
}

// A Check is a block's entry in an External Data packet.
type Check struct {
	Block int64
	Entry string
}

// Pack reads the files and lays them out, in place of [source.Files.Lay].
func Pack(ctx context.Context, files *source.Files, o Options) (*Packed, error) {
	p := &packer{
		tree:    &inputset.Tree{Dialect: o.Dialect, BlockSize: o.BlockSize, Entries: files.Entries()},
		shifted: o.Shifted,
		reader:  inputset.BlockReader{BlockSize: o.BlockSize},
		window:  make([]byte, 2*o.BlockSize),
		blocks:  newKnownBlocks(o.Dialect, o.BlockSize, o.Shifted),
		tails:   map[fingerprint.Sum]body.Tail{},
	}
	var parent *codec.Parent
	if o.Parent != nil {
		parent = p.inherit(o.Parent)
	}
	for i := range p.tree.Files() {
		f, err := files.Open(i)
		if err != nil {
			return nil, err
		}
		err = p.addFile(ctx, i, f)
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(p.spans, func(a, b source.Span) int { return cmp.Compare(a.Offset, b.Offset) })
	src := files.LaidAs(p.tree, p.spans)

	shape, err := codec.ChooseShape(o.Dialect, o.Code, p.tree.Blocks-p.first)
	if err != nil {
		return nil, err
	}
	// The same files in another layout must be another set.
	seed := src.Seed()
	seed[0] ^= 1
	if o.Shifted {
		seed[1] ^= 1
	}
	set, err := codec.NewSet(o.Dialect, seed, o.BlockSize, shape, parent)
	if err != nil {
		return nil, err
	}
	return &Packed{Source: src, Set: set, Checks: p.checks, Parent: o.Parent}, nil
}

// A packer gives each distinct block and tail one place.
type packer struct {
	tree    *inputset.Tree
	first   int64 // the first block that is not the parent's
	shifted bool
	reader  inputset.BlockReader
	window  []byte

	blocks *knownBlocks
	tails  map[fingerprint.Sum]body.Tail
	open   []body.Tail // where the latest blocks of tails have room

	spans  []source.Span
	checks []Check
}

// inherit makes the parent's blocks and tails known.
func (p *packer) inherit(parent *survey.Set) *codec.Parent {
	p.first = parent.Tree.Blocks
	p.tree.Blocks = p.first
	checks := parent.Catalog.Checks()
	for index := range p.first {
		if check := checks.Of(index); check != nil {
			p.blocks.add(index, check)
		}
	}
	for _, e := range parent.Tree.Files() {
		for x := range parent.Tree.Extents(e) {
			if x.InBlocks() && x.Tail != nil {
				p.tails[x.Tail.Hash] = *x.Tail
			}
		}
	}
	return &codec.Parent{Start: parent.Catalog.Start, Root: parent.Catalog.Root.Ref(), Blocks: p.first}
}

// A position is where some bytes are in the files.
type position struct {
	entry  int
	offset int64
}

// addFile gives an entry its chunks.
func (p *packer) addFile(ctx context.Context, entry int, f *source.File) (err error) {
	size := p.tree.Entries[entry].Size
	at := position{entry: entry}
	if random, ok := f.ReaderAt(); ok && !p.shifted {
		if at.offset, err = p.addAligned(ctx, entry, random); err != nil {
			return err
		}
	}
	reach := int64(p.tree.BlockSize)
	if p.shifted { // a known block may start at any byte of the next
		reach = 2*reach - 1
	}
	for at.offset < size {
		if err := ctx.Err(); err != nil {
			return err
		}
		data := p.window[:min(reach, size-at.offset)]
		if err := f.Fill(data, at.offset); err != nil {
			return err
		}
		at.offset += int64(p.addNext(data, at))
	}
	return nil
}

// addAligned adds all of a file's whole blocks, which it hashes on all cores, and returns their size.
func (p *packer) addAligned(ctx context.Context, entry int, r io.ReaderAt) (int64, error) {
	size := int64(p.tree.BlockSize)
	count := p.tree.Entries[entry].Size / size
	checkSize := int64(body.CheckSize(p.tree.Dialect))
	checks := make([]byte, count*checkSize)
	err := p.reader.Each(ctx, r, 0, count, func(i int64, block []byte, err error) error {
		if err != nil {
			return err
		}
		body.AppendCheck(checks[i*checkSize:][:0:checkSize], p.tree.Dialect, block)
		return nil
	})
	if err != nil {
		return 0, err
	}
	for i := range count {
		p.addBlock(checks[i*checkSize:][:checkSize], position{entry: entry, offset: i * size})
	}
	return count * size, nil
}

// addNext adds the start of data as a block, or as a tail if the file ends or a known
// block starts before a whole one is over. It returns how much it added.
func (p *packer) addNext(data []byte, at position) int {
	size := p.tree.BlockSize
	if len(data) < size {
		p.addTail(data, at)
		return len(data)
	}
	check := body.AppendCheck(nil, p.tree.Dialect, data[:size])
	if _, known := p.blocks.find(check); !known && p.shifted {
		if skip := p.blocks.firstIn(data); skip > 0 {
			p.addTail(data[:skip], at)
			return skip
		}
	}
	p.addBlock(check, at)
	return size
}

func (p *packer) addBlock(check []byte, at position) {
	index, known := p.blocks.find(check)
	if !known {
		index = p.newBlock()
		kept := p.blocks.add(index, check)
		p.checks = append(p.checks, Check{Block: index, Entry: kept})
		p.addSpan(at, index, 0, p.tree.BlockSize)
	}
	size := uint64(p.tree.BlockSize)
	e := &p.tree.Entries[at.entry]
	if last := p.growingChunk(e); last != nil && int64(last.FirstBlock+last.Length/size) == index {
		last.Length += size
		return
	}
	e.Chunks = append(e.Chunks, body.Chunk{Length: size, FirstBlock: uint64(index)})
}

func (p *packer) newBlock() int64 {
	p.tree.Blocks++
	return p.tree.Blocks - 1
}

// growingChunk returns a file's last chunk unless a tail has ended it, or nil.
func (p *packer) growingChunk(e *inputset.Entry) *body.Chunk {
	if n := len(e.Chunks); n > 0 && e.Chunks[n-1].Length%uint64(p.tree.BlockSize) == 0 {
		return &e.Chunks[n-1]
	}
	return nil
}

func (p *packer) addTail(data []byte, at position) {
	e := &p.tree.Entries[at.entry]
	if p.growingChunk(e) == nil {
		e.Chunks = append(e.Chunks, body.Chunk{})
	}
	chunk := &e.Chunks[len(e.Chunks)-1]
	size := uint64(len(data))
	chunk.Length += size
	if body.IsInline(p.tree.Dialect, size) {
		return
	}
	sum := body.Hashes(p.tree.Dialect).Sum(data)
	tail, known := p.tails[sum]
	if !known {
		tail = p.placeTail(size)
		p.tails[sum] = tail
		p.addSpan(at, int64(tail.Block), int64(tail.Offset), len(data))
	}
	chunk.Tail = tail
}

// placeTail takes room in the first recent block of tails that has enough, or in a new one.
func (p *packer) placeTail(size uint64) body.Tail {
	const recent = 32 // bounds the search for each tail
	i := slices.IndexFunc(p.open, func(t body.Tail) bool { return t.Offset+size <= uint64(p.tree.BlockSize) })
	if i < 0 {
		p.open = p.open[max(len(p.open)-recent, 0):]
		p.open = append(p.open, body.Tail{Block: uint64(p.newBlock())})
		i = len(p.open) - 1
	}
	tail := p.open[i]
	p.open[i].Offset += size
	return tail
}

// addSpan records where a part of a new block comes from.
func (p *packer) addSpan(from position, block, offset int64, length int) {
	s := source.Span{
		Offset:     (block-p.first)*int64(p.tree.BlockSize) + offset,
		Length:     int64(length),
		Entry:      from.entry,
		FileOffset: from.offset,
	}
	if n := len(p.spans); n > 0 {
		last := &p.spans[n-1]
		if last.Entry == s.Entry && last.End() == s.Offset && last.FileOffset+last.Length == s.FileOffset {
			last.Length += s.Length
			return
		}
	}
	p.spans = append(p.spans, s)
}
