package archive

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/version"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// A Creator writes Par3 sets. The zero value writes only what par3cmdline can repair from.
type Creator struct {
	// Redundancy is recovery blocks as a share of the input blocks. The default is
	// 10%; a negative value is none.
	Redundancy float64
	// BlockSize is an even number of bytes. The default suits the files.
	BlockSize int
	// Volumes is the number of recovery files. The default is up to eight, as long as
	// the copy of the index in each costs little.
	Volumes int

	Dialect packetio.Dialect
	// Code is "fft", "cauchy" or "sparse". The default is the best for the dialect and size.
	Code    string
	Comment string

	// Data stores the data too, in Data packets.
	Data bool
	// Shifted finds repeated content at any offset. Identical blocks and files are
	// always stored once.
	Shifted bool
	// Metadata stores owners, extended attributes and, in the standard dialect, hard links.
	Metadata bool

	// Parent names a .par3 file to build on. The new set has its dialect and block
	// size, and protects only the blocks that are new.
	Parent string
	// Base is the directory that names are relative to. The default is that of the
	// .par3 file if it holds all the paths, and otherwise the nearest that does.
	Base string

	// Memory bounds working memory, in bytes. The default is 512 MiB.
	Memory int64
}

// Created describes a new set.
type Created struct {
	Set                    packetio.SetID
	Base                   string
	Files, Bytes           int64
	BlockSize              int
	Blocks, RecoveryBlocks int64 // without the parent's
	Written                []string
	WrittenBytes           int64
	Warnings               []string
}

// parentNote, in a Creator packet, is followed by the parent's file name.
const parentNote = ", on top of "

// Check fails for settings that no set can have.
func (c *Creator) Check() error {
	switch {
	case c.BlockSize < 0 || c.BlockSize%2 != 0 || c.BlockSize > inputset.MaxBlockSize:
		return fmt.Errorf("the block size %d is not an even number from 2 to %d", c.BlockSize, inputset.MaxBlockSize)
	case c.Volumes < 0 || math.IsNaN(c.Redundancy) || c.Dialect > packetio.Draft2021:
		return errors.New("the volumes, the redundancy or the dialect are out of range")
	}
	return codec.Code(c.Code).Check()
}

// A creation is the work on one new set.
type creation struct {
	*Creator
	*Created
	dir    safefs.Dir
	stem   string
	set    *codec.Set
	tree   *inputset.Tree
	blocks func() (_ io.ReaderAt, closer func() error)

	checks []source.Check
	rows   int
	root   packetio.Ref
	index  []byte        // every packet that describes the set
	nested *codec.Nested // nil unless the tree's packets are also protected as a set
}

// Create writes NAME.par3 and its volumes for some files and directories. It
// overwrites nothing, and leaves nothing behind if it fails.
func (c *Creator) Create(ctx context.Context, name string, paths ...string) (_ *Created, err error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	job := &creation{Creator: c, Created: new(Created)}
	job.stem, _ = volume.Stem(filepath.Base(name))
	files, err := job.scan(ctx, filepath.Dir(name), paths)
	if err != nil {
		return nil, err
	}
	if job.dir, err = safefs.OpenWritable(filepath.Dir(name)); err != nil {
		return nil, err
	}
	defer job.dir.Close()
	if taken, _ := volume.List(job.dir.FS()); taken[job.stem] != nil {
		return nil, fmt.Errorf("%q exists; remove that set or choose another name", filepath.Join(filepath.Dir(name), taken[job.stem][0]))
	}
	src, err := job.pack(ctx, files)
	if err != nil {
		return nil, err
	}
	if err := job.write(ctx, src); err != nil {
		for _, written := range job.Written {
			err = errors.Join(err, os.Remove(written))
		}
		return nil, err
	}
	job.noteLimits()
	return job.Created, nil
}

// resolve makes a path absolute, and follows the links on the way to its last element.
func resolve(path string) (string, error) {
	abs, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if last := filepath.Base(path); last == "." || last == ".." {
		return filepath.EvalSymlinks(abs)
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(abs))
	return filepath.Join(dir, filepath.Base(abs)), err
}

func relative(base, path string) (string, bool) {
	rel, err := filepath.Rel(base, path)
	return filepath.ToSlash(rel), err == nil && filepath.IsLocal(rel)
}

func (c *creation) scan(ctx context.Context, home string, paths []string) (*source.Files, error) {
	if len(paths) == 0 {
		return nil, errors.New("no files were named")
	}
	resolved := make([]string, len(paths))
	for i, path := range paths {
		var err error
		if resolved[i], err = resolve(path); err != nil {
			return nil, err
		}
		if info, err := os.Lstat(resolved[i]); err != nil {
			return nil, err
		} else if info.Mode()&os.ModeSymlink != 0 {
			c.Warnings = append(c.Warnings, fmt.Sprintf("%q is a link, and is stored as one: what it leads to is not protected", path))
		}
	}
	home, _ = resolve(home + "/.") // one that does not exist yet holds nothing
	sel := source.Selection{Base: home, Metadata: c.Metadata, HardLinks: body.HasOptions(c.Dialect) && c.Parent == ""}
	holdsAll := func() bool {
		sel.Paths = nil
		for _, path := range resolved {
			if rel, ok := relative(sel.Base, path); ok {
				sel.Paths = append(sel.Paths, rel)
			}
		}
		return len(sel.Paths) == len(resolved)
	}
	if c.Creator.Base != "" {
		if sel.Base, _ = resolve(c.Creator.Base + "/."); !holdsAll() {
			return nil, fmt.Errorf("not all the paths lie in the base directory %q", c.Creator.Base)
		}
	} else if !holdsAll() {
		if sel.Base = resolved[0]; filepath.Base(paths[0]) != "." {
			sel.Base = filepath.Dir(sel.Base)
		}
		for ; !holdsAll(); sel.Base = filepath.Dir(sel.Base) {
			if sel.Base == filepath.Dir(sel.Base) {
				return nil, errors.New("the paths have no directory in common")
			}
		}
	}
	// A child leaves out the sets beside it, for its ancestors are among them.
	sel.Exclude = func(path string) bool {
		stem, isPar3 := volume.Stem(filepath.Base(path))
		return isPar3 && filepath.Dir(path) == home && (stem == c.stem || c.Parent != "")
	}
	if c.Created.Base = sel.Base; sel.Base != home {
		c.Warnings = append(c.Warnings, fmt.Sprintf("the names are relative to %q, so a repair needs that as its base", sel.Base))
	}
	files, err := sel.Scan(ctx)
	if err != nil {
		return nil, err
	}
	for _, what := range files.Skipped {
		c.Warnings = append(c.Warnings, "not stored: "+what)
	}
	if entries, _ := files.Totals(); entries == 0 {
		return nil, errors.New("there is nothing to protect")
	}
	return files, nil
}

// blockSize aims at one cohort: blocks small enough for scattered damage, and few
// enough for a small index.
func (c *Creator) blockSize(bytes int64) int {
	const blocks, granule, least, most = 8000, 64, 1024, 4 << 20
	return cmp.Or(c.BlockSize, int(min(max((bytes/blocks+granule)&-granule, least), most)))
}

func (c *creation) pack(ctx context.Context, files *source.Files) (_ *source.Source, err error) {
	_, size := files.Totals()
	o := source.PackOptions{Dialect: c.Dialect, BlockSize: c.blockSize(size), Code: codec.Code(c.Code), Shifted: c.Shifted}
	if c.Parent != "" {
		if o.Parent, err = c.openParent(ctx); err != nil {
			return nil, fmt.Errorf("the parent: %w", err)
		}
		o.Dialect, o.BlockSize = o.Parent.Dialect, o.Parent.BlockSize
	}
	src, set, err := files.Pack(ctx, o)
	if err != nil {
		return nil, err
	}
	c.tree, c.checks, c.blocks = src.Tree, src.Checks, func() (io.ReaderAt, func() error) {
		blocks := src.Blocks()
		return blocks, blocks.Close
	}
	return src, c.setRows(set)
}

func (c *creation) openParent(ctx context.Context) (*codec.Stored, error) {
	files, err := findFiles(c.Parent, nil)
	if err != nil {
		return nil, err
	}
	survey, sets, err := files.survey(ctx)
	if err != nil {
		return nil, err
	}
	parent, err := files.open(ctx, survey, sets[len(sets)-1], budget(c.Memory))
	if err == nil && (cmp.Or(c.Creator.BlockSize, parent.BlockSize) != parent.BlockSize || cmp.Or(c.Dialect, parent.Dialect) != parent.Dialect) {
		return nil, fmt.Errorf("a child must have its format, %v, and its block size, %d", parent.Dialect, parent.BlockSize)
	}
	return parent, err
}

func (c *creation) setRows(set *codec.Set) (err error) {
	share := max(cmp.Or(c.Redundancy, 0.1), 0)
	c.rows = set.RowsFor(share)
	if c.rows > set.Rows {
		return fmt.Errorf("the matrix has room for %d%% redundancy at the most", set.MostPercent())
	}
	c.set, err = set.WithRows(c.rows)
	return err
}

const largeIndex = 64 << 10

// describe makes the index.
func (c *creation) describe(ctx context.Context) error {
	set, creator := c.set, version.Creator
	if c.Parent != "" {
		creator += parentNote + filepath.Base(c.Parent)
	}
	index := bytes.NewBuffer(set.Dialect.Append(nil, set.ID, body.TypeCreator, []byte(creator)))
	index.Write(set.Start.Bytes())
	if c.rows > 0 {
		index.Write(set.Matrix.Bytes())
	}
	if c.Comment != "" {
		index.Write(set.Dialect.Append(nil, set.ID, body.TypeComment, []byte(c.Comment)))
	}
	tree, root := c.tree.Index(set.ID)
	index.Write(tree)
	// A set with its data may have to be rescued from fragments, and a directory's
	// packet can be larger than any of those.
	if size := int64(set.BlockSize); c.Data && len(tree) > largeIndex {
		var err error
		if c.nested, err = codec.Nest(ctx, set, tree, (int64(len(tree))+size-1)/size); err != nil {
			return err
		}
	}
	if err := c.writeChecks(ctx, index); err != nil {
		return err
	}
	c.index, c.root = index.Bytes(), root
	c.Set, c.Created.BlockSize, c.Blocks, c.RecoveryBlocks = set.ID, set.BlockSize, set.Blocks, int64(c.rows*set.Cohorts)
	c.Files, c.Bytes = c.tree.Totals()
	return nil
}

// writeChecks reads the blocks only if packing has not left their checksums.
func (c *creation) writeChecks(ctx context.Context, to io.Writer) error {
	if c.checks == nil {
		blocks, closer := c.blocks()
		return cmp.Or(volume.WriteChecks(ctx, to, c.tree, c.set, c.set.Range(blocks, 0, c.set.Blocks)), closer())
	}
	w := volume.CheckWriter{To: to, Set: c.set}
	for _, check := range c.checks {
		if err := w.Add(check.Block, []byte(check.Entry)); err != nil {
			return err
		}
	}
	return w.Flush()
}

// noteLimits says where the set leaves what the reference client can do.
func (c *creation) noteLimits() {
	has := func(kind inputset.Kind) bool {
		return slices.ContainsFunc(c.tree.Entries, func(e inputset.Entry) bool { return e.Kind == kind })
	}
	for _, limit := range []struct {
		reached bool
		what    string
	}{
		{c.set.Dialect != packetio.Standard, "cannot read the format " + c.set.Dialect.String()},
		{c.set.Code == codec.Sparse, "cannot repair from the sparse code"},
		{c.Parent != "", "cannot repair from an incremental set"},
		{has(inputset.Symlink) || has(inputset.HardLink), "will not restore the links"},
	} {
		if limit.reached {
			c.Warnings = append(c.Warnings, "the reference client, par3cmdline, "+limit.what)
		}
	}
}
