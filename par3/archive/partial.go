package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
)

const partialSuffix = ".partial"

// A Partial is what was left of a file beyond repair.
type Partial struct {
	Of    string // the file's path in Base
	Path  string // where it was written, in Base
	Size  int64
	Holes []Hole // which are filled with zeros
}

// A Hole is a range of a file that is lost.
type Hole struct{ Offset, Length int64 }

// A partialFile waits under a temporary name.
type partialFile struct {
	entry int
	temp  string
	holes []Hole
}

// writePartials writes what is left of each lost file, unless that is nothing.
func (r *repair) writePartials(ctx context.Context, o outcome) (err error) {
	temps := place.NewTempWriter(r.dir)
	defer func() { err = errors.Join(err, temps.Close()) }()
	left := leftovers{repair: r, outcome: o, checks: r.set.Catalog.Checks()}
	for _, entry := range o.lost {
		e := &r.tree.Entries[entry]
		if !left.hasAnyOf(e) {
			continue
		}
		if err := r.options.limits().CheckRoom(r.dir, limits.OfEntry(e, r.dir.Disk()).Bytes()); err != nil {
			r.warn(fmt.Sprintf("cannot write what is left of %q: %v", r.tree.Path(entry), err))
			continue
		}
		p := partialFile{entry: entry}
		p.temp, err = temps.Write(r.work, entry, func(w io.Writer) (err error) {
			p.holes, err = left.copy(ctx, w, e)
			return err
		})
		if err != nil {
			return err
		}
		r.partials = append(r.partials, p)
	}
	return nil
}

// leftovers reads what is left of lost files.
type leftovers struct {
	repair  *repair
	outcome outcome
	checks  inputset.Checks
}

// has reports whether a part of a file was found or solved.
func (l leftovers) has(part inputset.Extent) bool {
	return !part.InBlocks() || l.repair.searcher.Found().Has(part) || l.outcome.solved.Decoder.Has(l.blockOf(part))
}

func (l leftovers) blockOf(part inputset.Extent) int64 {
	return part.Offset / int64(l.repair.tree.BlockSize)
}

func (l leftovers) hasAnyOf(e *inputset.Entry) bool {
	tree := l.repair.tree
	found := l.repair.searcher.Found()
	for x := range tree.Extents(e) {
		if x.InBlocks() && (found.HasAnyOf(x) || l.outcome.solved.Decoder.HasAny(tree.BlocksOf(x))) {
			return true
		}
	}
	return false
}

// isRight reports whether a part that was found or solved can be believed. One that has
// no checksum is, unless some packet is known to be wrong.
func (l leftovers) isRight(part inputset.Extent, content []byte) bool {
	if part.InBlocks() && part.Tail == nil && l.checks.Of(l.blockOf(part)) == nil {
		return len(l.outcome.mismatched) == 0
	}
	return l.repair.tree.Matches(part, content, l.checks)
}

// copy writes a file with zeros in its holes, and returns those.
func (l leftovers) copy(ctx context.Context, w io.Writer, e *inputset.Entry) (holes []Hole, err error) {
	tree := l.repair.tree
	content := tree.Open(e, l.outcome.solved.Decoder.Content())
	buf := make([]byte, tree.BlockSize)
	for part := range tree.Parts(e) {
		data := buf[:part.Length]
		if _, err := io.ReadFull(content, data); err != nil {
			return nil, err
		}
		if !l.has(part) || !l.isRight(part, data) {
			clear(data)
			holes = withHole(holes, Hole{Offset: part.FileOffset, Length: part.Length})
		}
		if _, err := w.Write(data); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	return holes, nil
}

// withHole joins a hole to the last one if it continues that.
func withHole(holes []Hole, next Hole) []Hole {
	if n := len(holes); n > 0 && holes[n-1].Offset+holes[n-1].Length == next.Offset {
		holes[n-1].Length += next.Length
		return holes
	}
	return append(holes, next)
}

// placePartial names a partial file as it would any file that may replace nothing. So it
// numbers a name that is taken, and stores nothing twice.
func (r *repair) placePartial(ctx context.Context, p partialFile) error {
	tree, err := r.treeOfPartial(ctx, p)
	if err != nil {
		return err
	}
	options := r.placeOptions()
	options.OnFile = func(_ int, path string, size int64) {
		r.report.Partial = append(r.report.Partial, Partial{Of: r.tree.Path(p.entry), Path: path, Size: size, Holes: p.holes})
	}
	_, err = place.Tree(ctx, r.dir, tree, rebuilt{len(tree.Entries) - 1: p.temp}, options)
	return err
}

// treeOfPartial returns a tree of the directories that lead to a partial file, and then that.
func (r *repair) treeOfPartial(ctx context.Context, p partialFile) (*inputset.Tree, error) {
	var entries []inputset.Entry
	for i := p.entry; i != inputset.Top; i = r.tree.Entries[i].Parent {
		entries = append(entries, r.tree.Entries[i])
	}
	entries[0].Name = place.WithSuffix(entries[0].Name, partialSuffix)
	entries[0].Chunks = []body.Chunk{{Length: uint64(entries[0].Size)}}
	slices.Reverse(entries)
	for i := range entries {
		entries[i].Parent = i - 1 // which is Top for the first
	}
	content, err := r.dir.Open(p.temp)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	tree := &inputset.Tree{Dialect: r.tree.Dialect, BlockSize: r.tree.BlockSize, Entries: entries}
	return tree, tree.NewChecker().Describe(ctx, &entries[len(entries)-1], content)
}
