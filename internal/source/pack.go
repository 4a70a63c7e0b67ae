package source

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
	"github.com/par3cast/par3cast/packetio"
)

// PackOptions say how to lay files out by their content.
type PackOptions struct {
	Dialect   packetio.Dialect
	BlockSize int
	Code      codec.Code
	Shifted   bool          // look for known blocks at every offset
	Parent    *codec.Stored // or nil
}

// A packer gives each distinct block and tail one place.
type packer struct {
	PackOptions
	*Source
	first int64 // the first block that is not the parent's

	blocks map[string]int64 // by their checks
	crcs   map[uint64]bool
	filter fingerprint.Filter
	roller *fingerprint.Roller
	reader inputset.BlockReader
	tails  map[fingerprint.Sum]body.Tail
	open   []body.Tail // where the latest blocks of tails have room
}

// Pack is like Lay, but reads the files and stores what repeats only once. With a
// parent, the source's block space and the set are those of the new blocks.
func (f *Files) Pack(ctx context.Context, o PackOptions) (*Source, *codec.Set, error) {
	p := &packer{
		PackOptions: o, Source: &Source{Tree: &inputset.Tree{Dialect: o.Dialect, BlockSize: o.BlockSize, Entries: f.entries}, files: f},
		blocks: map[string]int64{}, crcs: map[uint64]bool{}, tails: map[fingerprint.Sum]body.Tail{},
	}
	if o.Shifted {
		p.roller = body.Hashes(o.Dialect).NewRoller(o.BlockSize)
	}
	p.reader.BlockSize = o.BlockSize
	parent := p.inherit()
	window := make([]byte, 2*o.BlockSize)
	for i, e := range p.Tree.Files() {
		if err := p.file(ctx, i, e, window); err != nil {
			return nil, nil, err
		}
	}
	slices.SortFunc(p.spans, func(a, b span) int { return cmp.Compare(a.offset, b.offset) })
	shape, err := codec.ChooseShape(o.Dialect, o.Code, p.Tree.Blocks-p.first)
	if err != nil {
		return nil, nil, err
	}
	seed := p.seed()
	if o.Shifted {
		seed[1] ^= 1
	}
	seed[0] ^= 1 // the layout is not Lay's
	set, err := codec.NewSet(o.Dialect, seed, o.BlockSize, shape, parent)
	return p.Source, set, err
}

func (p *packer) inherit() *codec.Parent {
	parent := p.Parent
	if parent == nil {
		return nil
	}
	p.first, p.Tree.Blocks = parent.Blocks, parent.Blocks
	checks := parent.Catalog.Checks()
	for index := range p.first {
		if check := checks.Of(index); check != nil {
			p.remember(index, check)
		}
	}
	for _, e := range parent.Tree.Files() {
		for x := range parent.Tree.Extents(e) {
			if x.InBlocks() && x.Tail != nil {
				p.tails[x.Tail.Hash] = *x.Tail
			}
		}
	}
	return &codec.Parent{Start: parent.Start, Root: parent.Catalog.Root.Ref(), Blocks: parent.Blocks}
}

func (p *packer) remember(index int64, check []byte) (kept string) {
	kept, crc := string(check), body.CheckCRC(p.Dialect, check)
	p.blocks[kept], p.crcs[crc] = index, true
	p.filter.Add(crc)
	return kept
}

func (p *packer) file(ctx context.Context, entry int, e *inputset.Entry, window []byte) error {
	f, err := p.files.open(entry)
	if err != nil {
		return err
	}
	reach := int64(p.BlockSize)
	if p.Shifted {
		reach = 2*reach - 1
	}
	var at int64
	if random, ok := f.file.(io.ReaderAt); ok && !p.Shifted {
		at, err = p.takeAligned(ctx, e, f, random)
	}
	for at < e.Size && err == nil {
		data := window[:min(reach, e.Size-at)]
		if err = cmp.Or(f.readAt(data, at), ctx.Err()); err == nil {
			at += int64(p.take(e, data, span{entry: entry, fileOffset: at}))
		}
	}
	return errors.Join(err, f.Close())
}

// takeAligned adds all of a file's whole blocks, and returns their size.
func (p *packer) takeAligned(ctx context.Context, e *inputset.Entry, f *file, r io.ReaderAt) (int64, error) {
	size, checkSize := int64(p.BlockSize), int64(body.CheckSize(p.Dialect))
	count := e.Size / size
	checks := make([]byte, count*checkSize)
	err := p.reader.Each(ctx, r, 0, count, func(i int64, block []byte, err error) error {
		if err == nil {
			body.AppendCheck(checks[i*checkSize:][:0:checkSize], p.Dialect, block)
		}
		return f.explain(err)
	})
	for i := int64(0); i < count && err == nil; i++ {
		p.addBlock(e, checks[i*checkSize:][:checkSize], span{entry: f.entry, fileOffset: i * size})
	}
	return count * size, err
}

// take adds the start of data to a file's chunks, and returns how much that was.
func (p *packer) take(e *inputset.Entry, data []byte, from span) int {
	size := p.BlockSize
	if len(data) < size {
		return p.addTail(e, data, from)
	}
	check := body.AppendCheck(nil, p.Dialect, data[:size])
	if _, known := p.blocks[string(check)]; !known {
		if skip := p.nextKnown(data); skip > 0 {
			return p.addTail(e, data[:skip], from)
		}
	}
	p.addBlock(e, check, from)
	return size
}

func (p *packer) addBlock(e *inputset.Entry, check []byte, from span) {
	size := p.BlockSize
	index, known := p.blocks[string(check)]
	if !known {
		index = p.Tree.Blocks
		p.Tree.Blocks++
		p.Checks = append(p.Checks, Check{index, p.remember(index, check)})
		p.store(from, index, 0, size)
	}
	if last := p.lastChunk(e); last != nil && int64(last.FirstBlock+last.Length/uint64(size)) == index {
		last.Length += uint64(size)
	} else {
		e.Chunks = append(e.Chunks, body.Chunk{Length: uint64(size), FirstBlock: uint64(index)})
	}
}

// nextKnown returns the offset of the first known block in data, or 0.
func (p *packer) nextKnown(data []byte) int {
	if p.roller == nil {
		return 0
	}
	for at, crc := range p.roller.Each(data) {
		if p.filter.MayHave(crc) && p.crcs[crc] {
			if _, known := p.blocks[string(body.AppendCheck(nil, p.Dialect, data[at:][:p.BlockSize]))]; known {
				return at
			}
		}
	}
	return 0
}

// lastChunk returns nil if there is none that can grow.
func (p *packer) lastChunk(e *inputset.Entry) *body.Chunk {
	if n := len(e.Chunks); n > 0 && e.Chunks[n-1].Length%uint64(p.BlockSize) == 0 {
		return &e.Chunks[n-1]
	}
	return nil
}

func (p *packer) addTail(e *inputset.Entry, data []byte, from span) int {
	if p.lastChunk(e) == nil {
		e.Chunks = append(e.Chunks, body.Chunk{})
	}
	chunk, size := &e.Chunks[len(e.Chunks)-1], uint64(len(data))
	if chunk.Length += size; body.IsInline(p.Dialect, size) {
		return len(data)
	}
	sum := body.Hashes(p.Dialect).Sum(data)
	if _, known := p.tails[sum]; !known {
		const searched = 32
		i := slices.IndexFunc(p.open, func(t body.Tail) bool { return t.Offset+size <= uint64(p.BlockSize) })
		if i < 0 {
			p.open = append(p.open[max(len(p.open)-searched, 0):], body.Tail{Block: uint64(p.Tree.Blocks)})
			i, p.Tree.Blocks = len(p.open)-1, p.Tree.Blocks+1
		}
		p.tails[sum] = p.open[i]
		p.store(from, int64(p.open[i].Block), int64(p.open[i].Offset), len(data))
		p.open[i].Offset += size
	}
	chunk.Tail = p.tails[sum]
	return len(data)
}

// store records where a part of a new block comes from.
func (p *packer) store(s span, block, offset int64, length int) {
	s.offset, s.length = (block-p.first)*int64(p.BlockSize)+offset, int64(length)
	if n := len(p.spans); n > 0 {
		if last := &p.spans[n-1]; last.entry == s.entry && last.offset+last.length == s.offset && last.fileOffset+last.length == s.fileOffset {
			last.length += s.length
			return
		}
	}
	p.spans = append(p.spans, s)
}
