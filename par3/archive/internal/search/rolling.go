package search

import (
	"context"
	"io"
	"io/fs"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
)

const (
	// maxMisses is how often a checksum may match the wrong content in one file. In
	// repetitive data it would otherwise be hashed at every offset.
	maxMisses = 256
	// fewTails bounds the tails that are tried at the end of each file, since each costs a read.
	fewTails = 64
	// readStep is how much of a file is searched at a time.
	readStep = 4 << 20
)

// Elsewhere looks for what the damaged files lack, given the blocks that are solved,
// until nothing is lacking. It searches the likeliest files first: the named copies, the
// damaged files, those in the directory that the set does not list, the set's intact
// files, and what repairs have replaced.
func (s *Searcher) Elsewhere(ctx context.Context, copies []string, solved func(block int64) bool) error {
	r := newRollingSearch(s, solved)
	if s.TreeIsPartial {
		r.wantUnowned(solved)
	}
	for _, path := range copies {
		r.search(ctx, onHost(path))
	}
	for _, entry := range s.damaged {
		r.search(ctx, ofSet(s.dir, s.tree.Path(entry)))
	}
	r.searchUnlisted(ctx, ".")
	for entry := range s.tree.Files() {
		if _, damaged := slices.BinarySearch(s.damaged, entry); !damaged {
			r.search(ctx, ofSet(s.dir, s.tree.Path(entry)))
		}
	}
	r.searchUnlisted(ctx, place.Replaced)
	s.found.tidy()
	return ctx.Err()
}

// searchUnlisted passes over what cannot be listed.
func (r *rollingSearch) searchUnlisted(ctx context.Context, top string) {
	s := r.searcher
	_ = fs.WalkDir(s.dir.FS(), top, func(path string, d fs.DirEntry, err error) error {
		switch {
		case ctx.Err() != nil || r.done():
			return fs.SkipAll
		case safefs.IsReserved(path) && d.IsDir():
			return fs.SkipDir
		case err == nil && d.Type().IsRegular() && s.isUnlisted(path):
			r.search(ctx, inDir(s.dir, path))
		}
		return nil
	})
}

// isUnlisted reports whether a file is neither in the set nor a .par3 file.
func (s *Searcher) isUnlisted(path string) bool {
	_, isPar3 := volume.Stem(path)
	return !isPar3 && s.tree.Resolve(inputset.Top, path) < 0
}

// A rollingSearch looks for lost blocks and tails at any offset of any file.
type rollingSearch struct {
	searcher      *Searcher
	tree          *inputset.Tree
	blocks, tails wanted
	bySize        map[int64][]*inputset.Entry // the damaged files
	buf           []byte

	// lacksUnchecked says that a lost block has no checksum. Only a whole copy of its file can supply it.
	lacksUnchecked bool
}

// wanted is lost extents that a rolling checksum of one window can spot.
type wanted struct {
	window int
	roller *fingerprint.Roller // nil until it is needed
	filter fingerprint.Filter
	byCRC  map[uint64][]inputset.Extent
}

func (w *wanted) add(crc uint64, x inputset.Extent) {
	if all := w.byCRC[crc]; len(all) == 0 || all[len(all)-1].Offset != x.Offset {
		w.byCRC[crc] = append(all, x)
		w.filter.Add(crc)
	}
}

func newRollingSearch(s *Searcher, solved func(block int64) bool) *rollingSearch {
	tree := s.tree
	r := &rollingSearch{
		searcher: s,
		tree:     tree,
		blocks:   wanted{window: tree.BlockSize, byCRC: map[uint64][]inputset.Extent{}},
		tails:    wanted{window: body.TailWindow(tree.Dialect), byCRC: map[uint64][]inputset.Extent{}},
		bySize:   map[int64][]*inputset.Entry{},
	}
	for _, entry := range s.damaged {
		e := &tree.Entries[entry]
		r.bySize[e.Size] = append(r.bySize[e.Size], e)
		r.wantFile(e, solved)
	}
	return r
}

func (r *rollingSearch) wantFile(e *inputset.Entry, solved func(block int64) bool) {
	s := r.searcher
	for part := range s.recognizable(e) {
		switch {
		case solved(s.blockOf(part)) || s.found.Has(part):
		case part.Tail != nil:
			r.tails.add(part.Tail.CRC, part)
		default:
			r.wantBlock(s.blockOf(part))
		}
	}
	for x, block := range s.found.lacking(e, solved) {
		if x.Tail == nil && s.checks.Of(block) == nil {
			r.lacksUnchecked = true
			return
		}
	}
}

// wantBlock takes a block that has a checksum.
func (r *rollingSearch) wantBlock(block int64) {
	size := int64(r.tree.BlockSize)
	crc := body.CheckCRC(r.tree.Dialect, r.searcher.checks.Of(block))
	r.blocks.add(crc, inputset.Extent{Offset: block * size, Length: size})
}

func (r *rollingSearch) done() bool {
	return len(r.blocks.byCRC) == 0 && len(r.tails.byCRC) == 0 && !r.lacksUnchecked
}

// A candidate is an open file that may hold lost data.
type candidate struct {
	origin  *origin
	content io.ReaderAt
	lenient io.ReaderAt // the content with zeros for bad sectors, to roll past them
	size    int64
}

// search passes over a file that cannot be read: it is only a candidate.
func (r *rollingSearch) search(ctx context.Context, from *origin) {
	if ctx.Err() != nil || r.done() {
		return
	}
	info, err := from.stat(from.path)
	if err != nil || !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice {
		return
	}
	f, err := from.open(from.path)
	if err != nil {
		return
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd) // a disk has no size in its Stat
	if err != nil {
		return
	}

	from.searched = true
	sectors := r.searcher.sectors
	c := candidate{origin: from, content: sectors.Strict(f), lenient: sectors.Lenient(f, size), size: size}
	r.tryAsRenamed(ctx, c)
	r.roll(ctx, &r.blocks, c)
	r.roll(ctx, &r.tails, c)
	r.tryTailsAtEnd(c)
}

// tryAsRenamed examines a candidate that looks like one of the damaged files. A file
// that was only renamed has even its tails where they belong.
func (r *rollingSearch) tryAsRenamed(ctx context.Context, c candidate) {
	alike := r.bySize[c.size]
	if len(alike) == 0 {
		return
	}
	lead := body.Lead(r.tree.Dialect, r.searcher.read(c.content, 0, min(c.size, body.LeadSize)))
	for _, e := range alike {
		if e.Lead == lead || len(alike) == 1 {
			_, _ = r.searcher.examine(ctx, e, c.origin)
			return
		}
	}
}

// roll tries every offset of a candidate.
func (r *rollingSearch) roll(ctx context.Context, w *wanted, c candidate) {
	if w.window == 0 || len(w.byCRC) == 0 {
		return
	}
	if w.roller == nil {
		w.roller = body.Hashes(r.tree.Dialect).NewRoller(w.window)
	}
	// Reads overlap, so that each window lies whole in one of them.
	step := max(readStep, 2*w.window)
	length := step + w.window - 1
	r.buf = slices.Grow(r.buf[:0], length)[:length]
	misses := map[uint64]int{}
	for offset := int64(0); len(w.byCRC) > 0 && ctx.Err() == nil; offset += int64(step) {
		n, _ := c.lenient.ReadAt(r.buf, offset)
		for at, crc := range w.roller.Each(r.buf[:n]) {
			if !w.filter.MayHave(crc) || w.byCRC[crc] == nil || misses[crc] >= maxMisses {
				continue
			}
			if claimed := r.claim(w, crc, c, offset+int64(at)); claimed {
				misses[crc] = 0
			} else {
				misses[crc]++
			}
		}
		if n < length {
			return
		}
	}
}

// tryTailsAtEnd tries the likeliest place, which rolling may have given up on or cannot see.
func (r *rollingSearch) tryTailsAtEnd(c candidate) {
	if len(r.tails.byCRC) > fewTails {
		return
	}
	for crc, extents := range r.tails.byCRC {
		for _, x := range slices.Clone(extents[:min(len(extents), fewTails)]) {
			if x.Length <= c.size {
				r.claim(&r.tails, crc, c, c.size-x.Length)
			}
		}
	}
}

// claim moves the extents with this checksum that are at an offset from wanted to
// found, and reports whether there was any.
func (r *rollingSearch) claim(w *wanted, crc uint64, c candidate, offset int64) (claimed bool) {
	digests := map[int64]string{} // of the candidate's bytes, by their length
	extents := w.byCRC[crc]
	left := extents[:0]
	for _, x := range extents {
		if _, known := digests[x.Length]; !known {
			digests[x.Length] = r.digest(x, r.searcher.read(c.content, offset, x.Length))
		}
		if digests[x.Length] != r.rightDigest(x) {
			left = append(left, x)
			continue
		}
		r.searcher.found.add(piece{offset: x.Offset, length: x.Length, origin: c.origin, fileOffset: offset})
	}
	if len(left) == 0 {
		delete(w.byCRC, crc)
	} else {
		w.byCRC[crc] = left
	}
	return len(left) < len(extents)
}

// digest hashes content as the set does an extent like x.
func (r *rollingSearch) digest(x inputset.Extent, content []byte) string {
	if x.Tail != nil {
		sum := body.Hashes(r.tree.Dialect).Sum(content)
		return string(sum[:])
	}
	return string(body.AppendCheck(nil, r.tree.Dialect, content))
}

// rightDigest is what the set states for a tail or a single block.
func (r *rollingSearch) rightDigest(x inputset.Extent) string {
	if x.Tail != nil {
		return string(x.Tail.Hash[:])
	}
	return string(r.searcher.checks.Of(x.Offset / int64(r.tree.BlockSize)))
}
