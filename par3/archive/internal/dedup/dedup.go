// Package dedup lays files out by their content, so that what repeats is stored once.
//
// Each distinct block gets the next index. Each distinct tail, which is what is left
// of a chunk after its whole blocks, goes into a recent block of tails that has room.
package dedup

import (
	"cmp"
	"context"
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

	// Redundancy and Memory are for the sums.
	Redundancy float64
	Memory     int64
}

// Packed is the result. With a parent, its block space and its set are those of the new blocks.
type Packed struct {
	Source *source.Source
	Set    *codec.Set
	Checks []Check     // of the new blocks that hold no tail, in order
	Parent *survey.Set // as in the Options
	// Sums may spare the encoder some or all of its reading. They may be nil.
	Sums *codec.Sums
}

// A Check is a block's entry in an External Data packet.
type Check struct {
	Block int64
	Entry string
}

// Pack reads the files once, in place of [source.Files.Lay] and [source.Source.Hash].
func Pack(ctx context.Context, files *source.Files, o Options) (*Packed, error) {
	tree := &inputset.Tree{Dialect: o.Dialect, BlockSize: o.BlockSize, Entries: files.Entries()}
	p := &packer{
		tree:    tree,
		shifted: o.Shifted,
		reader:  inputset.PieceReader{Size: pieceSize(o.BlockSize)},
		checker: tree.NewChecker(),
		blocks:  newKnownBlocks(o.Dialect, o.BlockSize, o.Shifted),
		tails:   map[fingerprint.Sum]body.Tail{},
		room:    tailRoom{blockSize: uint64(o.BlockSize)},
		sums:    startSums(tree, o),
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
		closing := f.Close() // it fails too if the file has changed
		if err := cmp.Or(err, closing); err != nil {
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
	return &Packed{Source: src, Set: set, Checks: p.checks, Parent: o.Parent, Sums: p.sums}, nil
}

// A packer gives each distinct block and tail one place.
type packer struct {
	tree    *inputset.Tree
	first   int64 // the first block that is not the parent's
	shifted bool
	reader  inputset.PieceReader
	checker *inputset.Checker
	sums    *codec.Sums // may be nil

	blocks *knownBlocks
	tails  map[fingerprint.Sum]body.Tail
	room   tailRoom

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

func (p *packer) newBlock() int64 {
	p.tree.Blocks++
	return p.tree.Blocks - 1
}

// addBlock returns the place of a block.
func (p *packer) addBlock(block, check []byte, from position) int64 {
	index, known := p.blocks.find(check)
	if !known {
		index = p.newBlock()
		kept := p.blocks.add(index, check)
		p.checks = append(p.checks, Check{Block: index, Entry: kept})
		p.store(block, from, index, 0)
	}
	return index
}

// addTail returns the place of a tail, unless it stays in the index.
func (p *packer) addTail(data []byte, from position) body.Tail {
	if body.IsInline(p.tree.Dialect, uint64(len(data))) {
		return body.Tail{}
	}
	sum := body.Hashes(p.tree.Dialect).Sum(data)
	tail, known := p.tails[sum]
	if !known {
		tail = p.room.take(uint64(len(data)), p.newBlock)
		p.tails[sum] = tail
		p.store(data, from, int64(tail.Block), int64(tail.Offset))
	}
	return tail
}

// A position is where some bytes are in the files.
type position struct {
	entry  int
	offset int64
}

// store records where a part of a new block comes from, and sums it.
func (p *packer) store(data []byte, from position, block, offset int64) {
	s := source.Span{
		Offset:     (block-p.first)*int64(p.tree.BlockSize) + offset,
		Length:     int64(len(data)),
		Entry:      from.entry,
		FileOffset: from.offset,
	}
	if p.sums != nil {
		p.sums.Add(data, s.Offset)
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
