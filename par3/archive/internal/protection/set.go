package protection

import (
	"bytes"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/version"
	"github.com/par3cast/par3cast/packetio"
)

// A Set is one set, without its ancestors, and the files that were read for it.
type Set struct {
	Catalog *inputset.Catalog
	// Main is the matrix with the most recovery blocks. If the set has none, it is the
	// one that it would get, or nil if it can have none.
	Main *codec.Set

	files    []*File
	others   []packetio.SetID
	whole    *codec.Set   // all the blocks, with no matrix
	first    int64        // the first block that is not an ancestor's
	matrices []*codec.Set // those that the catalog has
}

// NewSet takes the catalog of a set that has its Start and Root, and the first block that
// is its own. Among the files' packets, those of the sets in all count as strangers.
func NewSet(c *inputset.Catalog, first int64, files []*File, all []*inputset.Catalog) (*Set, error) {
	root, err := body.ParseRoot(c.Root)
	if err != nil {
		return nil, err
	}
	whole, err := codec.OpenSet(c.Start, packetio.Packet{}, root.Blocks)
	if err != nil {
		return nil, err
	}
	s := &Set{Catalog: c, files: files, whole: whole, first: min(first, whole.Blocks)}
	for _, other := range all {
		if other.ID != c.ID {
			s.others = append(s.others, other.ID)
		}
	}
	s.openMatrices()
	return s, nil
}

// mostMatrices bounds the work that a stranger's packets can ask for.
const mostMatrices = 256

func (s *Set) openMatrices() {
	var most int64
	for p := range s.Catalog.All() {
		if !body.IsMatrix(p.Type()) || len(s.matrices) == mostMatrices {
			continue
		}
		matrix, err := codec.OpenSet(s.Catalog.Start, p, uint64(s.whole.Blocks))
		if err != nil || matrix.Blocks == 0 {
			continue // the repair warns of it
		}
		usable := s.usableOf(matrix)
		if p.Set() != s.Catalog.ID && usable == 0 {
			continue // it is an ancestor's
		}
		s.matrices = append(s.matrices, matrix)
		if s.Main == nil || usable > most {
			s.Main = matrix
			most = usable
		}
	}
	if s.Main == nil && s.Blocks() > 0 {
		s.Main, _ = codec.WithMatrix(s.Catalog.Start, s.first, s.Blocks()) // its field may be too small
	}
}

// Blocks counts the input blocks that are not an ancestor's.
func (s *Set) Blocks() int64 { return s.whole.Blocks - s.first }

// Matrices counts the set's matrices.
func (s *Set) Matrices() int { return len(s.matrices) }

// Usable counts the distinct recovery blocks whose matrix is known.
func (s *Set) Usable() (n int64) {
	for _, matrix := range s.matrices {
		n += s.usableOf(matrix)
	}
	return n
}

func (s *Set) usableOf(matrix *codec.Set) int64 {
	return heldBy(s.files, s.sourceOf(matrix)).count(run{end: matrix.RecoveryLimit()})
}

// RowsHeld reaches from the lowest to the highest row of the main matrix that a file has.
func (s *Set) RowsHeld() Span {
	held := heldBy(s.files, s.sourceOf(s.Main))
	if len(held) == 0 {
		return Span{Matrix: s.Main}
	}
	return s.spanOf(s.Main, held.hull())
}

func heldBy(files []*File, from source) runs {
	parts := make([]runs, len(files))
	for i, f := range files {
		parts[i] = f.held(from)
	}
	return union(parts...)
}

// sourceOf takes nil for the data.
func (s *Set) sourceOf(matrix *codec.Set) source {
	if matrix == nil {
		return source{set: s.Catalog.ID}
	}
	return source{set: s.Catalog.ID, root: s.Catalog.Root.Ref(), matrix: matrix.Matrix.Ref()}
}

// isOurs reports whether this program wrote the set, in whatever version.
func (s *Set) isOurs() bool {
	program, _, _ := strings.Cut(version.Creator, " ")
	return bytes.HasPrefix(s.Catalog.Creator.Body(), []byte(program+" "))
}

func (s *Set) hasStranger(f *File) bool { return slices.ContainsFunc(s.others, f.Has) }

// isMixed reports whether a file is more than a volume or an index file of the set.
func (s *Set) isMixed(f *File) bool { return f.announced || s.hasStranger(f) || len(s.contents(f)) > 1 }

// A Span is the stripes that a volume has: rows of a matrix, or else of the data.
type Span struct {
	Matrix       *codec.Set // nil for data
	First, Count int
}

// IsData reports whether the span is of input blocks.
func (sp Span) IsData() bool { return sp.Matrix == nil }

// End is the stripe after the last.
func (sp Span) End() int { return sp.First + sp.Count }

// stripes gives the number of the first block in stripe 0, the blocks in a stripe, and
// the number after the last block.
func (s *Set) stripes(matrix *codec.Set) (base, width, limit int64) {
	if matrix != nil {
		return 0, int64(matrix.Cohorts), matrix.RecoveryLimit()
	}
	width = 1
	if s.Main != nil && (len(s.matrices) > 0 || s.isOurs()) {
		width = int64(s.Main.Cohorts)
	}
	return s.first, width, s.whole.Blocks
}

// Range gives the numbers that the packets of a span have.
func (s *Set) Range(sp Span) (first, end int64) {
	base, width, limit := s.stripes(sp.Matrix)
	return min(base+int64(sp.First)*width, limit), min(base+int64(sp.End())*width, limit)
}

func (s *Set) runOf(sp Span) run {
	first, end := s.Range(sp)
	return run{first: first, end: end}
}

// spanOf returns the stripes that some blocks touch.
func (s *Set) spanOf(matrix *codec.Set, blocks run) Span {
	base, width, limit := s.stripes(matrix)
	first := (min(max(blocks.first, base), limit) - base) / width
	end := (min(max(blocks.end, base), limit) - base + width - 1) / width
	return Span{Matrix: matrix, First: int(first), Count: int(end - first)}
}

// all is every stripe that a matrix, or the data, can have.
func (s *Set) all(matrix *codec.Set) Span {
	base, _, limit := s.stripes(matrix)
	return s.spanOf(matrix, run{first: base, end: limit})
}

func (s *Set) isPossible(sp Span) bool {
	all := s.all(sp.Matrix)
	return sp.First >= 0 && sp.Count > 0 && sp.Count <= all.Count-sp.First
}

// contents returns a span for each kind of the set's blocks that a file has.
func (s *Set) contents(f *File) (spans []Span) {
	for _, matrix := range append(slices.Clone(s.matrices), nil) {
		held := f.held(s.sourceOf(matrix))
		if len(held) == 0 {
			continue
		}
		if sp := s.spanOf(matrix, held.hull()); s.isPossible(sp) {
			spans = append(spans, sp)
		}
	}
	return spans
}

// sent is like contents, but a stream gets all the data, and the recovery blocks that it
// announces. A top-up, which has no data, gets only what lies between its blocks.
func (s *Set) sent(f *File) []Span {
	spans := s.contents(f)
	if !f.announced || !slices.ContainsFunc(spans, Span.IsData) {
		return spans
	}
	spans[len(spans)-1] = s.all(nil)
	if len(s.matrices) == 0 {
		return spans
	}
	planned := run{end: int64(min(f.planned[s.Catalog.ID], uint64(s.Main.RecoveryLimit())))}
	held := union(f.held(s.sourceOf(s.Main)), runs{planned})
	spans = slices.DeleteFunc(spans, func(sp Span) bool { return sp.Matrix == s.Main })
	if rows := s.spanOf(s.Main, held.hull()); rows.Count > 0 {
		spans = append(spans, rows)
	}
	return spans
}

// GapIsDamaged reports whether a file that protects itself has lost packets from its gap.
// One that was filled again may end in fewer spare bytes than any packet has.
func (s *Set) GapIsDamaged(f *File, room int64) bool {
	spare := room - f.bytesOf[s.Catalog.ID]
	smallest := room
	for p := range s.Catalog.All() {
		smallest = min(smallest, int64(len(p.Bytes())))
		if p.Type() != body.TypeIndex {
			continue
		}
		if tie, err := body.ParseIndex(p); err == nil {
			spare -= f.bytesOf[tie.Set]
		}
	}
	return spare >= smallest
}
