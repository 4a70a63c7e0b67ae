package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

// A Packer makes one bundle of some of the files of a scan. The same calls with the same
// memory give the same bytes. Call either Finish or Discard.
type Packer struct {
	files  *source.Files
	finest Grain

	items   []Item
	entries []int // of each item, in the scan
	held    []string

	// A file that is all in one place is found by its digest, and the rest by its chunks:
	// first in its own earlier version, which is indexed whatever the memory.
	sizes        map[int64]bool
	copies       map[fingerprint.Digest]Origin
	near, others index

	cutter *cutter
	hasher fingerprint.Hasher
	spool  *spool
	frames *frameWriter
}

// These divide a Packer's memory. The rest is for its lists, and for garbage.
const (
	spoolPart  = 8
	framesPart = 4
	indexPart  = 2
)

// NewPacker returns a Packer that makes chunks no finer than a grain, and works in about so much memory.
func NewPacker(files *source.Files, finest Grain, memory int64) *Packer {
	spool := newSpool(memory / spoolPart)
	return &Packer{
		files:  files,
		finest: finest,
		sizes:  map[int64]bool{},
		copies: map[fingerprint.Digest]Origin{},
		near:   newIndex(math.MaxInt),
		others: newIndex(int(memory / indexPart / indexCost)),
		cutter: newCutter(),
		hasher: fingerprint.BLAKE3.New(),
		spool:  spool,
		frames: newFrameWriter(spool, memory/framesPart),
	}
}

// Hold says that the receiver has a file. It returns the origin of the file's first byte.
func (p *Packer) Hold(e *Entry) Origin {
	at := Origin{From: Held, File: int32(len(p.held))}
	p.held = append(p.held, e.Path)
	p.noteWhole(e, at)
	return at
}

func (p *Packer) noteWhole(e *Entry, at Origin) {
	if _, isKnown := p.copies[e.Digest]; !isKnown && e.Size > 0 {
		p.sizes[e.Size] = true
		p.copies[e.Digest] = at
	}
}

// HasRoomToIndex reports whether the chunks of held files still leave room for new ones.
func (p *Packer) HasRoomToIndex() bool {
	const partForNew = 4
	return len(p.others.origins) < p.others.capacity-p.others.capacity/partForNew
}

// Index lets any file use the chunks of one that is held.
func (p *Packer) Index(at Origin, chunks Chunks) { p.others.addFile(chunks.List, at) }

// A Predecessor is the held file that had a file's path. The zero value is none.
type Predecessor struct {
	At     Origin
	Digest fingerprint.Digest
	Chunks Chunks
}

// Digest reads a file of the scan, and packs nothing.
func (p *Packer) Digest(ctx context.Context, entry int) (fingerprint.Digest, error) {
	return p.read(ctx, entry, func(content io.Reader) error {
		p.cutter.in.Reset(content)
		for {
			if _, err := p.cutter.in.Peek(1); errors.Is(err, io.EOF) {
				return nil
			} else if err != nil {
				return err
			}
			_, _ = p.cutter.in.Discard(p.cutter.in.Buffered()) // they are buffered
		}
	})
}

// read has a file's content used up, and returns its digest.
func (p *Packer) read(ctx context.Context, entry int, use func(io.Reader) error) (fingerprint.Digest, error) {
	f, err := p.files.Open(entry)
	if err != nil {
		return fingerprint.Digest{}, err
	}
	p.hasher.Reset()
	content := io.LimitReader(stoppable{ctx: ctx, from: f}, p.files.Entries()[entry].Size)
	if err := use(io.TeeReader(content, p.hasher)); err != nil {
		_ = f.Close() // it could only repeat that the file has changed
		return fingerprint.Digest{}, err
	}
	return p.hasher.FinishDigest(), f.Close()
}

// A stoppable reader fails once its context has ended.
type stoppable struct {
	ctx  context.Context
	from io.Reader
}

func (s stoppable) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	return s.from.Read(p)
}

// Add packs an entry of the scan. Entries must rise. A file's digest is filled in; if it is
// known already, that may spare reading the file. The chunks are empty for a copy of a whole file.
func (p *Packer) Add(ctx context.Context, entry int, item *Item, before Predecessor) (chunks Chunks, err error) {
	if n := len(p.items); n > 0 && ComparePaths(p.items[n-1].Path, item.Path) >= 0 {
		return chunks, fmt.Errorf("cannot pack %q: its directory does not list its names in order", item.Path)
	}
	if item.IsFile() {
		if chunks, err = p.addFile(ctx, entry, item, before); err != nil {
			return chunks, err
		}
	}
	p.items = append(p.items, *item)
	p.entries = append(p.entries, entry)
	return chunks, nil
}

func (p *Packer) addFile(ctx context.Context, entry int, item *Item, before Predecessor) (chunks Chunks, err error) {
	if item.Digest == (fingerprint.Digest{}) && p.sizes[item.Size] {
		if item.Digest, err = p.Digest(ctx, entry); err != nil {
			return chunks, err
		}
	}
	if at, isCopy := p.copies[item.Digest]; isCopy {
		if item.Digest == before.Digest {
			at = before.At
		}
		item.Runs = []Run{{Length: item.Size, Origin: at}}
		return chunks, nil
	}

	if len(p.near.origins) > 0 {
		p.near = newIndex(p.near.capacity)
	}
	p.near.addFile(before.Chunks.List, before.At)
	chunks.Grain = grainFor(item.Size, p.finest)
	// A file that has grown or shrunk a little keeps its grain, or all its chunks would change.
	if old := before.Chunks.Grain; old+1 == chunks.Grain || old == chunks.Grain+1 {
		chunks.Grain = max(old, p.finest)
	}

	start := Origin{From: Earlier, File: int32(len(p.items))}
	here := start
	item.Digest, err = p.read(ctx, entry, func(content io.Reader) error {
		return p.cutter.cut(content, chunks.Grain, func(bytes []byte) error {
			chunk, origin := p.find(bytes, here)
			chunks.add(chunk)
			item.addRun(Run{Length: int64(len(bytes)), Origin: origin})
			here.Offset += int64(len(bytes))
			if origin.From != New {
				return nil
			}
			return p.frames.write(bytes)
		})
	})
	p.noteWhole(&item.Entry, start)
	return chunks, err
}

// find says where the receiver is to get some bytes. If they are new, others may get them from here.
func (p *Packer) find(bytes []byte, here Origin) (Chunk, Origin) {
	// A run costs about as much as this many bytes do when they are compressed.
	const worthARun = 128
	chunk := Chunk{Length: uint32(len(bytes))}
	if safefs.IsZero(bytes) {
		return chunk, Origin{From: Zeros}
	}
	chunk.ID = idOf(bytes)
	if at, isKnown := p.near.origins[chunk.ID]; isKnown {
		return chunk, at
	}
	if len(bytes) < worthARun {
		return chunk, Origin{From: New}
	}
	if at, isKnown := p.others.origins[chunk.ID]; isKnown {
		return chunk, at
	}
	p.others.add(chunk.ID, here)
	return chunk, Origin{From: New}
}

// addRun makes the last run longer, if the next goes on where that ends.
func (item *Item) addRun(next Run) {
	if n := len(item.Runs); n > 0 {
		last := &item.Runs[n-1]
		end := last.Origin
		if end.From.isFile() {
			end.Offset += last.Length
		}
		if end == next.Origin {
			last.Length += next.Length
			return
		}
	}
	item.Runs = append(item.Runs, next)
}

// Finish returns the bundle. Removed is in the order of a tree.
func (p *Packer) Finish(h Header, removed []string) (*Bundle, error) {
	if err := p.frames.flush(); err != nil {
		p.Discard()
		return nil, err
	}
	m := &Manifest{Header: h, Items: p.items, Held: p.numberHeld(), Removed: removed}
	cargo := source.Cargo{Kind: h.Kind.Announced(), Digests: make([]fingerprint.Digest, len(p.files.Entries()))}
	for i, entry := range p.entries {
		cargo.Digests[entry] = p.items[i].Digest
	}
	return newBundle(p.files, cargo, m.Encode(), p.spool), nil
}

// numberHeld returns the held files that are used, and has the runs count only those.
func (p *Packer) numberHeld() (used []string) {
	numbers := map[int32]int32{}
	for _, item := range p.items {
		for i := range item.Runs {
			run := &item.Runs[i]
			if run.From != Held {
				continue
			}
			if _, isUsed := numbers[run.File]; !isUsed {
				numbers[run.File] = int32(len(used))
				used = append(used, p.held[run.File])
			}
			run.File = numbers[run.File]
		}
	}
	return used
}

// Discard gives up the bundle.
func (p *Packer) Discard() { p.spool.discard() }
