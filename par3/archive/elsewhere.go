package archive

import (
	"context"
	"io"
	"io/fs"
	"os"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
)

// A hunt looks for lost blocks and tails at any offset of any file.
type hunt struct {
	*searcher
	blocks, tails quarry
	bySize        map[int64][]*inputset.Entry // the damaged files
	slab          []byte
}

// A quarry is lost extents that a rolling checksum of one window can spot.
type quarry struct {
	window int
	roller *fingerprint.Roller
	filter fingerprint.Filter
	wanted map[uint64][]inputset.Extent
}

// maxMisses is how often a checksum may match the wrong content in one file. In
// repetitive data it would otherwise be hashed at every offset.
const maxMisses = 256

// elsewhere searches the damaged files, the named copies, and the files in the
// directory that the set does not list, until nothing is lacking.
func (s *searcher) elsewhere(ctx context.Context, copies []string, has func(block int64) bool) error {
	h := s.newHunt(has)
	var origins []*origin
	for _, path := range copies {
		origins = append(origins, onHost(path))
	}
	for _, entry := range s.damaged {
		origins = append(origins, s.inDir(s.tree.Path(entry)))
	}
	for _, from := range origins {
		h.search(ctx, from)
	}
	_ = fs.WalkDir(s.dir.FS(), ".", func(path string, d fs.DirEntry, err error) error { // what cannot be listed is passed over
		switch _, isPar3 := volume.Stem(path); {
		case ctx.Err() != nil || len(h.blocks.wanted)+len(h.tails.wanted) == 0:
			return fs.SkipAll
		case safefs.IsReserved(path) && d.IsDir():
			return fs.SkipDir
		case err == nil && d.Type().IsRegular() && !isPar3 && s.tree.Resolve(inputset.Top, path) < 0:
			h.search(ctx, s.inDir(path))
		}
		return nil
	})
	s.tidy()
	return ctx.Err()
}

func (s *searcher) newHunt(has func(block int64) bool) *hunt {
	d, size := s.tree.Dialect, int64(s.tree.BlockSize)
	h := &hunt{searcher: s, blocks: quarry{window: s.tree.BlockSize}, tails: quarry{window: body.TailWindow(d)}, bySize: map[int64][]*inputset.Entry{}}
	for _, entry := range s.damaged {
		e := &s.tree.Entries[entry]
		h.bySize[e.Size] = append(h.bySize[e.Size], e)
		for x := range s.tree.Extents(e) {
			for i, end := s.tree.BlocksOf(x); x.InBlocks() && i < end; i++ {
				switch {
				case has(i) || s.covers(x, i):
				case x.Tail != nil:
					h.tails.add(x.Tail.CRC, x)
				case s.checks.Of(i) != nil:
					h.blocks.add(body.CheckCRC(d, s.checks.Of(i)), inputset.Extent{Offset: i * size, Length: size})
				}
			}
		}
	}
	return h
}

func (q *quarry) add(crc uint64, x inputset.Extent) {
	if q.wanted == nil {
		q.wanted = map[uint64][]inputset.Extent{}
	}
	if all := q.wanted[crc]; len(all) == 0 || all[len(all)-1].Offset != x.Offset {
		q.wanted[crc] = append(all, x)
		q.filter.Add(crc)
	}
}

// search passes over a file that cannot be read: it is only a candidate.
func (h *hunt) search(ctx context.Context, from *origin) {
	info, err := from.stat(from.path)
	if err != nil || !info.Mode().IsRegular() {
		return
	}
	f, err := from.open(from.path)
	if err != nil {
		return
	}
	defer f.Close()

	// A file that was only renamed has even its tails where they belong.
	if alike := h.bySize[info.Size()]; len(alike) > 0 {
		lead := body.Lead(h.tree.Dialect, h.read(f, 0, min(info.Size(), body.LeadSize)))
		if i := slices.IndexFunc(alike, func(e *inputset.Entry) bool { return e.Lead == lead || len(alike) == 1 }); i >= 0 {
			_, _ = h.examine(ctx, alike[i], from)
		}
	}
	for _, q := range []*quarry{&h.blocks, &h.tails} {
		h.roll(ctx, q, f, from)
	}
	h.tailsAtEnd(f, from, info.Size())
}

func (h *hunt) roll(ctx context.Context, q *quarry, f *os.File, from *origin) {
	if q.window == 0 || len(q.wanted) == 0 {
		return
	}
	if q.roller == nil {
		q.roller = body.Hashes(h.tree.Dialect).NewRoller(q.window)
	}
	step := max(4<<20, 2*q.window)
	h.slab = slices.Grow(h.slab[:0], step+q.window)[:step+q.window-1]
	misses := map[uint64]int{}
	for offset, n := int64(0), len(h.slab); n == len(h.slab) && len(q.wanted) > 0 && ctx.Err() == nil; offset += int64(step) {
		n, _ = f.ReadAt(h.slab, offset)
		for at, crc := range q.roller.Each(h.slab[:n]) {
			if q.filter.MayHave(crc) && q.wanted[crc] != nil && misses[crc] < maxMisses {
				if h.claim(q, crc, f, from, offset+int64(at)) {
					misses[crc] = 0
				} else {
					misses[crc]++
				}
			}
		}
	}
}

// tailsAtEnd tries the likeliest place, which the rolling search may have given up on or cannot see.
func (h *hunt) tailsAtEnd(f io.ReaderAt, from *origin, size int64) {
	const fewTails = 64
	if len(h.tails.wanted) > fewTails {
		return
	}
	for crc, extents := range h.tails.wanted {
		for _, x := range slices.Clone(extents[:min(len(extents), fewTails)]) {
			if x.Length <= size {
				h.claim(&h.tails, crc, f, from, size-x.Length)
			}
		}
	}
}

// claim notes every wanted extent with this checksum that is at an offset.
func (h *hunt) claim(q *quarry, crc uint64, f io.ReaderAt, from *origin, offset int64) (found bool) {
	sums := map[int64]string{} // by length
	q.wanted[crc] = slices.DeleteFunc(q.wanted[crc], func(x inputset.Extent) bool {
		want, digest := string(h.checks.Of(x.Offset/int64(h.tree.BlockSize))), func(b []byte) []byte { return body.AppendCheck(nil, h.tree.Dialect, b) }
		if x.Tail != nil {
			want, digest = string(x.Tail.Hash[:]), func(b []byte) []byte { sum := body.Hashes(h.tree.Dialect).Sum(b); return sum[:] }
		}
		if _, known := sums[x.Length]; !known {
			sums[x.Length] = string(digest(h.read(f, offset, x.Length)))
		}
		if sums[x.Length] != want {
			return false
		}
		h.add(piece{x.Offset, x.Length, from, offset})
		found = true
		return true
	})
	if len(q.wanted[crc]) == 0 {
		delete(q.wanted, crc)
	}
	return found
}
