package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
)

// ErrNotWhole reports that no .par3 file was written, since a file of the set is damaged or missing.
var ErrNotWhole = errors.New("the set's files are not whole")

// An upkeep writes .par3 files for a set that exists, from blocks that it has verified.
type upkeep struct {
	options Repairer
	inputs  *inputs
	member  *member
	// mayDiffer allows files to have changed since, as long as their blocks can be had.
	mayDiffer bool

	written  []string // paths
	replaced []Replaced
	warnings []string

	// These are valid during do.
	home    safefs.Dir // of the .par3 files
	work    *workdir.Dir
	base    safefs.Dir
	set     *survey.Set
	before  []fs.FileInfo // of the tree's entries; nil for one that is not there
	found   *search.Found
	decoder *codec.Decoder // has the blocks
}

// do verifies the set's files, and then calls write.
func (u *upkeep) do(ctx context.Context, write func(context.Context) error) (err error) {
	reader := &repair{options: u.options, mode: mode{dry: true}, inputs: u.inputs}
	if err := reader.openSet(ctx, u.member.set.Catalog); err != nil {
		return err
	}
	if reader.unchecked != nil { // new files would have only what is left of the index
		return fmt.Errorf("%w: %w", ErrIncomplete, reader.unchecked)
	}
	if err := reader.openBase(); err != nil {
		return err
	}
	defer reader.dir.Close()
	u.set = reader.set
	u.base = reader.dir
	reseal := place.Unseal(u.base, u.set.Tree)
	defer func() { err = errors.Join(err, reseal()) }()

	home := filepath.Dir(u.inputs.name)
	if u.member.layout != nil {
		home = u.member.layout.Dir
	}
	if u.home, err = safefs.OpenWritable(home); err != nil {
		return err
	}
	defer u.home.Close()
	if u.work, err = workdir.Open(u.home, "renew-"+u.set.Catalog.ID.String()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, u.work.Remove()) }()

	u.before = u.statFiles()
	searcher := search.New(u.base, u.set.Tree, u.set.Catalog.Checks(), &u.inputs.sectors)
	u.found = searcher.Found()
	defer u.found.Close()
	if err := u.gatherBlocks(ctx, searcher); err != nil {
		return err
	}
	return write(ctx)
}

func (u *upkeep) gatherBlocks(ctx context.Context, searcher *search.Searcher) error {
	if err := searcher.InPlace(ctx); err != nil {
		return err
	}
	tree := u.set.Tree
	damaged := searcher.Damaged()
	if len(damaged) > 0 && !u.mayDiffer {
		return fmt.Errorf("%w: %q is damaged or missing", ErrNotWhole, tree.Path(damaged[0]))
	}
	if err := u.solve(ctx); err != nil {
		return err
	}
	if len(damaged) > 0 && u.decoder.Missing() > 0 {
		if err := searcher.Elsewhere(ctx, u.inputs.copies, u.decoder.Has); err != nil {
			return err
		}
		if err := u.solve(ctx); err != nil {
			return err
		}
	}
	checker := tree.NewChecker()
	for _, entry := range damaged { // nothing has vouched for the blocks that were solved
		e := &tree.Entries[entry]
		if !u.decoder.HasFile(tree, e) {
			continue
		}
		if err := checker.Verify(ctx, e, tree.Open(e, u.decoder.Content())); err != nil {
			return fmt.Errorf("%q: %w", tree.Path(entry), err)
		}
	}
	return nil
}

func (u *upkeep) solve(ctx context.Context) error {
	scratch := func() (codec.Store, error) { return u.work.Scratch() }
	blocks, err := scratch()
	if err != nil {
		return err
	}
	state := codec.State{Blocks: u.found.Blocks()}
	solved, err := u.set.Solve(ctx, u.found.Over(blocks), state, scratch, budget(u.options.Memory))
	if err != nil {
		return err
	}
	u.decoder = solved.Decoder
	return nil
}

func (u *upkeep) statFiles() []fs.FileInfo {
	infos := make([]fs.FileInfo, len(u.set.Tree.Entries))
	for i := range u.set.Tree.Files() {
		infos[i], _ = u.base.Lstat(u.set.Tree.Path(i)) // the search finds out what is wrong
	}
	return infos
}

// checkUnchanged fails if what was read may differ from what was verified.
func (u *upkeep) checkUnchanged() error {
	for i, now := range u.statFiles() {
		before := u.before[i]
		if before != nil && (now == nil || now.Size() != before.Size() || !now.ModTime().Equal(before.ModTime())) {
			return fmt.Errorf("%q changed while it was being read", u.set.Tree.Path(i))
		}
	}
	return nil
}

// release is the last step before the set's own file is replaced, which cannot be open
// then on Windows.
func (u *upkeep) release() error {
	if err := u.checkUnchanged(); err != nil {
		return err
	}
	return u.found.Close()
}

// requireBlocks fails unless all the blocks from first up to end are there.
func (u *upkeep) requireBlocks(first, end int64) error {
	var lacking int64
	for block := first; block < end; block++ {
		if !u.decoder.Has(block) {
			lacking++
		}
	}
	if lacking > 0 {
		return fmt.Errorf("%w: %d of the blocks of set %v are no longer in any file", ErrIncomplete, lacking, u.set.Catalog.ID)
	}
	return nil
}

// A supply gives the packets of any of the spans that it was made for.
type supply func(protection.Span) volume.Payload

// encode computes the recovery blocks of some spans, in one pass for each matrix.
func (u *upkeep) encode(ctx context.Context, spans []protection.Span) (supply, error) {
	type encoded struct {
		store io.ReaderAt
		base  int64
	}
	rowsOf := map[*codec.Set]encoded{}
	for _, sp := range spans {
		if sp.Matrix == nil {
			if err := u.requireBlocks(u.member.set.Range(sp)); err != nil {
				return nil, err
			}
			continue
		}
		if _, done := rowsOf[sp.Matrix]; done {
			continue
		}
		all := hull(sp, spans)
		store, err := u.encodeRows(ctx, all)
		if err != nil {
			return nil, err
		}
		base, _ := u.member.set.Range(all)
		rowsOf[sp.Matrix] = encoded{store: store, base: base}
	}

	return func(sp protection.Span) volume.Payload {
		first, end := u.member.set.Range(sp)
		if sp.Matrix == nil {
			blocks := u.decoder.Range(u.decoder.Content(), first, end-first)
			blocks.Base = 0
			return volume.BlockPayload(blocks, u.decoder.Data())
		}
		rows := sp.Matrix.Range(rowsOf[sp.Matrix].store, first, end-first)
		rows.Base = rowsOf[sp.Matrix].base
		return volume.BlockPayload(rows, sp.Matrix.Recovery(u.set.Catalog.Root.Ref()))
	}, nil
}

// hull widens a span to take in the others of its matrix.
func hull(sp protection.Span, others []protection.Span) protection.Span {
	first := sp.First
	end := sp.End()
	for _, other := range others {
		if other.Matrix == sp.Matrix {
			first = min(first, other.First)
			end = max(end, other.End())
		}
	}
	return protection.Span{Matrix: sp.Matrix, First: first, Count: end - first}
}

func (u *upkeep) encodeRows(ctx context.Context, sp protection.Span) (io.ReaderAt, error) {
	matrix := sp.Matrix
	if err := u.requireBlocks(matrix.First, matrix.First+matrix.Blocks); err != nil {
		return nil, err
	}
	rows, err := u.work.Scratch()
	if err != nil {
		return nil, err
	}
	blocks := io.NewSectionReader(u.decoder.Content(), matrix.First*int64(matrix.BlockSize), matrix.Size())
	return rows, matrix.Encode(ctx, rows, blocks, sp.First, sp.Count, budget(u.options.Memory))
}

// completeIndex gives the catalog the matrices of some spans, and the checksums that no file has any more.
func (u *upkeep) completeIndex(ctx context.Context, spans []protection.Span) (*volume.Index, error) {
	c := u.set.Catalog
	for _, sp := range spans {
		if sp.Matrix != nil {
			c.Add(sp.Matrix.Matrix)
		}
	}
	checks := c.Checks()
	unchecked := u.decoder.HeldBlocks()
	held := unchecked.Indexes
	unchecked.Indexes = func(yield func(uint) bool) {
		for block := range held {
			if checks.Of(int64(block)) == nil && !yield(block) {
				return
			}
		}
	}
	var packets bytes.Buffer
	if err := volume.WriteChecks(ctx, &packets, u.set.Tree, u.decoder.Set, unchecked); err != nil {
		return nil, err
	}
	for _, p := range volume.Packets(packets.Bytes(), c.Dialect) {
		c.Add(p)
	}
	index := volume.NewIndex(c.ID, withoutRivals(c))
	index.Budget = budget(u.options.Memory)
	return index, nil
}

// withoutRivals leaves out each Start and Root but those by which the files were verified.
// A reader takes the first that it finds, and in a new file that could be another.
func withoutRivals(c *inputset.Catalog) iter.Seq[packetio.Packet] {
	isRival := func(p packetio.Packet) bool {
		return p.Type() == body.TypeStart && p.Ref() != c.Start.Ref() || p.Type() == body.TypeRoot && p.Ref() != c.Root.Ref()
	}
	return slices.Values(slices.DeleteFunc(slices.Collect(c.All()), isRival))
}

// A matrix or a manifest of a few bytes can claim any number of rows. A set gets as many
// as a field of 16 bits allows, and some for each input block besides.
const (
	mostRowsOfAnySet = 1 << 16
	mostRowsPerBlock = 64
)

// checkRoom fails before any work if some spans ask for too much, or would fill the disk.
func (u *upkeep) checkRoom(spans []protection.Span) error {
	blocksOf := func(sp protection.Span) int64 {
		first, end := u.member.set.Range(sp)
		return end - first
	}
	var written, encoded int64 // rows are stored before they are written
	isCounted := map[*codec.Set]bool{}
	for _, sp := range spans {
		written += blocksOf(sp)
		if !sp.IsData() && !isCounted[sp.Matrix] {
			isCounted[sp.Matrix] = true
			encoded += blocksOf(hull(sp, spans))
		}
	}
	if blocks := u.member.set.Blocks(); encoded > mostRowsOfAnySet+mostRowsPerBlock*blocks {
		return fmt.Errorf("the set asks for %d recovery blocks, which is out of all proportion to its %d blocks", encoded, blocks)
	}
	needed := limits.Room(written+encoded) * limits.Room(u.set.Tree.BlockSize)
	noReserve := limits.Limits{Bytes: math.MaxInt64}
	return noReserve.CheckRoom(u.home, needed.Bytes())
}

// prepare makes all that the files of some spans need.
func (u *upkeep) prepare(ctx context.Context, spans []protection.Span) (*volume.Index, supply, error) {
	if err := u.checkRoom(spans); err != nil {
		return nil, nil, err
	}
	payloads, err := u.encode(ctx, spans)
	if err != nil {
		return nil, nil, err
	}
	index, err := u.completeIndex(ctx, spans)
	if err != nil {
		return nil, nil, err
	}
	return index, payloads, u.checkUnchanged()
}
