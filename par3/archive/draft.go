package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/dedup"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
)

const defaultRedundancy = protection.DefaultRedundancy

// A draft is a new set that is laid out, but not yet written.
type draft struct {
	set        *codec.Set
	rows       int // to be written, for each cohort
	tree       *inputset.Tree
	openBlocks func() blockReader
	checks     []dedup.Check // nil unless laying out has left them
	sums       *codec.Sums   // likewise
}

// Of the memory, the sums may take a half and the finished rows an eighth. The rest is for reading, and for garbage.
const sumsShare, rowsShare = 2, 8

// A blockReader reads a block space. What it read can be trusted only if Close succeeds.
type blockReader interface {
	io.ReaderAt
	io.Closer
}

// newDraft fails if the set's matrix has too few rows for the redundancy.
func (c *Creator) newDraft(set *codec.Set, tree *inputset.Tree, openBlocks func() blockReader) (*draft, error) {
	redundancy := c.redundancy()
	rows := set.RowsFor(redundancy)
	if rows > set.Rows {
		return nil, c.tooFewRows(set, redundancy)
	}
	set, err := set.WithRows(rows)
	if err != nil {
		return nil, err
	}
	return &draft{set: set, rows: rows, tree: tree, openBlocks: openBlocks}, nil
}

func (c *Creator) redundancy() float64 { return max(cmp.Or(c.Redundancy, defaultRedundancy), 0) }

// blockSize aims at one cohort: blocks small enough for scattered damage, and few
// enough for a small index.
func (c *Creator) blockSize(bytes int64) int {
	const (
		blocks  = 8000 // a cohort, less some room for tails
		granule = 64
		least   = 1 << 10
		most    = 4 << 20
	)
	if c.BlockSize != 0 {
		return c.BlockSize
	}
	size := (bytes/blocks/granule + 1) * granule
	return int(min(max(size, least), most))
}

// pack lays files out, on top of the parent if there is one.
func (c *Creator) pack(ctx context.Context, files *source.Files) (*dedup.Packed, error) {
	_, size := files.Totals()
	o := dedup.Options{
		Dialect:    c.Dialect,
		BlockSize:  c.blockSize(size),
		Code:       codec.Code(c.Code),
		Shifted:    c.Shifted,
		Redundancy: c.redundancy(),
		Memory:     budget(c.Memory).Memory / sumsShare,
	}
	if c.Parent != "" {
		parent, err := c.openParent(ctx)
		if err != nil {
			return nil, fmt.Errorf("the parent: %w", err)
		}
		o.Parent = parent
		o.Dialect = parent.Tree.Dialect
		o.BlockSize = parent.Tree.BlockSize
	}
	return dedup.Pack(ctx, files, o)
}

func (c *Creator) openParent(ctx context.Context) (*survey.Set, error) {
	in, err := readInputs(ctx, c.Parent)
	if err != nil {
		return nil, err
	}
	parent, err := in.open(ctx, in.sets[len(in.sets)-1], budget(c.Memory))
	if err != nil {
		return nil, err
	}
	tree := parent.Tree
	if cmp.Or(c.BlockSize, tree.BlockSize) != tree.BlockSize || cmp.Or(c.Dialect, tree.Dialect) != tree.Dialect {
		return nil, fmt.Errorf("a child must have its format, %v, and its block size, %d", tree.Dialect, tree.BlockSize)
	}
	return parent, nil
}

func (d *draft) recoveryBlocks() int64 { return int64(d.rows) * int64(d.set.Cohorts) }

// withBlocks calls use with the block space, and fails if a file has changed meanwhile.
func (d *draft) withBlocks(use func(blocks io.ReaderAt) error) error {
	blocks := d.openBlocks()
	err := use(blocks)
	closeErr := blocks.Close()
	return cmp.Or(err, closeErr)
}

// withRows calls use with the recovery blocks. Unless they are few, they wait in a temporary file in dir.
func (d *draft) withRows(ctx context.Context, dir safefs.Dir, budget codec.Budget, use func(rows io.ReaderAt) error) (err error) {
	work, err := workdir.Open(dir, "create-"+d.set.ID.String())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, work.Remove()) }()
	var rows codec.Store = new(codec.Memory)
	if int64(d.rows)*d.set.StripeSize() > budget.Memory/rowsShare {
		if rows, err = work.Scratch(); err != nil {
			return err
		}
	}
	err = d.withBlocks(func(blocks io.ReaderAt) error {
		return d.set.EncodeWith(ctx, d.sums, rows, blocks, codec.RowRange(0, d.rows), budget)
	})
	if err != nil {
		return err
	}
	return use(rows)
}

// created describes the set, apart from where it is.
func (d *draft) created() *Created {
	created := &Created{Set: d.set.ID, BlockSize: d.set.BlockSize, Blocks: d.set.Blocks, RecoveryBlocks: d.recoveryBlocks()}
	created.Files, created.Bytes = d.tree.Totals()
	return created
}

// interopWarnings say where a set leaves what the reference client can do.
func (c *Creator) interopWarnings(d *draft) (warnings []string) {
	warn := func(what string) { warnings = append(warnings, "the reference client, par3cmdline, "+what) }
	if d.set.Dialect != packetio.Standard {
		warn("cannot read the format " + d.set.Dialect.String())
	}
	if d.set.Code == codec.Sparse {
		warn("cannot repair from the sparse code")
	}
	if c.Parent != "" {
		warn("cannot repair from an incremental set")
	}
	isLink := func(e inputset.Entry) bool { return e.Kind == inputset.Symlink || e.Kind == inputset.HardLink }
	if slices.ContainsFunc(d.tree.Entries, isLink) {
		warn("will not restore the links")
	}
	return warnings
}
