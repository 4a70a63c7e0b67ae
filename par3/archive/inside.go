package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/par3/archive/internal/zipgap"
)

// CreateInside puts the protection of a ZIP file into that file, between its
// entries and its central directory, where ZIP readers do not look. The file is
// replaced in one step, and keeps its owner, group and mode. A split archive is refused,
// as are formats whose readers are known to reject the result. So is a file that has
// protection, unless entries were appended since: then that is replaced.
// Data, Shifted, Metadata, Parent, Base and Volumes must be unset.
func (c *Creator) CreateInside(ctx context.Context, name string) (*Created, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	if c.Data || c.Shifted || c.Metadata || c.Parent != "" || c.Base != "" || c.Exclude != "" || c.Volumes != 0 {
		return nil, errors.New("protection inside a file takes only a redundancy, a block size, a format, a code and a comment")
	}
	name, err := filepath.EvalSymlinks(name)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() { // opening a named pipe would wait
		return nil, fmt.Errorf("cannot protect %q: it is not a regular file", name)
	}
	if hasPar3Name(name) {
		return nil, fmt.Errorf("cannot protect %q inside: a repair would take it for a .par3 file", name)
	}
	earlier, err := outgrownGap(ctx, name)
	if err != nil {
		return nil, err
	}
	z, err := openZIP(name, earlier)
	if err != nil && earlier != nil {
		return nil, fmt.Errorf("%q has Par3 protection inside already, and may be damaged: %w", name, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%q is not a ZIP file that can hold its own protection: %w", name, err)
	}
	defer z.Close()
	dir, err := safefs.OpenWritable(filepath.Dir(name))
	if err != nil {
		return nil, err
	}
	defer dir.Close()

	d, x, err := c.draftZIP(ctx, z)
	if err != nil {
		return nil, err
	}
	file := z.Info().Name()
	err = d.withRows(ctx, dir, budget(c.Memory), func(rows io.ReaderAt) error {
		return dir.Rewrite(file, z.Info(), func(w io.Writer) error { return writeZIP(ctx, w, z, d, x, rows) })
	})
	if err != nil {
		return nil, err
	}

	created := d.created()
	created.Base = filepath.Dir(name)
	created.Warnings = c.interopWarnings(d)
	if earlier != nil {
		created.Warnings = append(created.Warnings, fmt.Sprintf("%q has changed since it was protected; that protection is replaced", name))
	}
	if z.IsDocument() {
		created.Warnings = append(created.Warnings, fmt.Sprintf(
			"%q is a document, and some programs reject one with protection inside: check that it still opens", name))
	}
	return created, created.addWritten(dir, file)
}

// openZIP leaves out an earlier gap, if there is one.
func openZIP(name string, earlier *gap) (*zipgap.File, error) {
	z, err := zipgap.Open(name)
	if err != nil || earlier == nil {
		return z, err
	}
	if err := z.Drop(earlier.offset, earlier.length); err != nil {
		return nil, errors.Join(err, z.Close())
	}
	return z, nil
}

// draftZIP describes the file as it will be, and corrects its trailer for that. The
// trailer depends on the size of the packets, so a first draft only measures them.
func (c *Creator) draftZIP(ctx context.Context, z *zipgap.File) (*draft, *index, error) {
	d, x, err := c.draftWithGap(ctx, z, 0)
	if err != nil {
		return nil, nil, err
	}
	gap := x.layout.GapSize(gapPayload(d, x, nil))
	if err := z.Widen(gap); err != nil {
		return nil, nil, err
	}
	return c.draftWithGap(ctx, z, gap)
}

// gapChunk is the place of the gap among a ZIP file's chunks.
const gapChunk = 1

// draftWithGap describes a file of three chunks: the entries, a gap that is not
// protected, and the trailer.
func (c *Creator) draftWithGap(ctx context.Context, z *zipgap.File, gap int64) (*draft, *index, error) {
	dialect := c.Dialect
	size := z.Entries().Size() + int64(len(z.Trailer()))
	blockSize := c.blockSize(size)
	entries, entryBlocks := c.layChunk(z.Entries().Size(), blockSize, 0)
	trailer, trailerBlocks := c.layChunk(int64(len(z.Trailer())), blockSize, entryBlocks)
	shape, err := codec.ChooseShape(dialect, codec.Code(c.Code), entryBlocks+trailerBlocks)
	if err != nil {
		return nil, nil, err
	}

	tree := &inputset.Tree{Dialect: dialect, BlockSize: blockSize, Blocks: shape.Blocks}
	e := inputset.Entry{
		Name:       z.Info().Name(),
		Parent:     inputset.Top,
		Attributes: body.NoAttributes,
		Size:       size + gap,
		Chunks:     []body.Chunk{entries, trailer},
	}
	if err := tree.NewChecker().Describe(ctx, &e, io.MultiReader(z.Entries(), bytes.NewReader(z.Trailer()))); err != nil {
		return nil, nil, err
	}
	if z.Entries().Size() < body.LeadSize { // the file's first bytes reach into the gap
		clear(e.Lead[:])
	}
	// A chunk cannot be empty, so the draft that only measures has a gap of one byte.
	e.Chunks = slices.Insert(e.Chunks, gapChunk, body.Chunk{Length: uint64(max(gap, 1)), Unprotected: true})
	tree.Entries = []inputset.Entry{e}

	seed := body.Hashes(dialect).Sum(body.File{Hash: e.Hash, Chunks: e.Chunks}.Encode(dialect, uint64(blockSize)))
	set, err := codec.NewSet(dialect, seed, blockSize, shape, nil)
	if err != nil {
		return nil, nil, err
	}
	blocks := zipBlocks{zip: z, trailerAt: entryBlocks * int64(blockSize)}
	d, err := c.newDraft(set, tree, func() blockReader { return blocks })
	if err != nil {
		return nil, nil, err
	}
	x, err := c.describe(ctx, d)
	if err != nil {
		return nil, nil, err
	}
	return d, x, nil
}

// layChunk places so many bytes from the start of block first on, and counts their blocks.
func (c *Creator) layChunk(size int64, blockSize int, first int64) (body.Chunk, int64) {
	alone := inputset.Lay(c.Dialect, blockSize, []inputset.Entry{{Size: size}})
	chunk := alone.Entries[0].Chunks[0]
	chunk.FirstBlock += uint64(first)
	chunk.Tail.Block += uint64(first)
	return chunk, alone.Blocks
}

// zipBlocks is a ZIP file's block space: the entries, then the trailer from a block of its own.
type zipBlocks struct {
	zip       *zipgap.File
	trailerAt int64
}

func (b zipBlocks) ReadAt(p []byte, offset int64) (int, error) {
	if err := codec.ReadPadded(b.zip.Entries(), p, offset); err != nil {
		return 0, err
	}
	trailer := b.zip.Trailer()
	from := max(offset, b.trailerAt)
	to := min(offset+int64(len(p)), b.trailerAt+int64(len(trailer)))
	if from < to {
		copy(p[from-offset:to-offset], trailer[from-b.trailerAt:])
	}
	return len(p), nil
}

// Close leaves the file open for writeZIP, which checks it for changes.
func (zipBlocks) Close() error { return nil }

// gapPayload is all the Recovery packets. Without rows, it can only be measured.
func gapPayload(d *draft, x *index, rows io.ReaderAt) volume.Payload {
	return volume.BlockPayload(d.set.Range(rows, 0, d.recoveryBlocks()), d.set.Recovery(x.root))
}

// writeZIP writes the entries, the packets and the trailer. It closes z, since an open
// file cannot be replaced on Windows.
func writeZIP(ctx context.Context, w io.Writer, z *zipgap.File, d *draft, x *index, rows io.ReaderAt) error {
	if _, err := io.Copy(w, interruptible(ctx, z.Entries())); err != nil {
		return err
	}
	gap := int64(d.tree.Entries[0].Chunks[gapChunk].Length)
	if err := x.layout.FillGap(ctx, w, gap, gapPayload(d, x, rows)); err != nil {
		return err
	}
	if _, err := w.Write(z.Trailer()); err != nil {
		return err
	}
	if err := z.CheckUnchanged(); err != nil {
		return err
	}
	return z.Close()
}
