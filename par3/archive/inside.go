package archive

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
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
	"github.com/par3cast/par3cast/packetio"
)

// CreateInside puts the protection of a ZIP file into that file, between its
// entries and its central directory, where ZIP readers do not look. The file is
// replaced in one step. Data, Shifted, Metadata, Parent, Base and Volumes must be unset.
func (c *Creator) CreateInside(ctx context.Context, name string) (*Created, error) {
	if err := c.Check(); err != nil {
		return nil, err
	} else if c.Data || c.Shifted || c.Metadata || c.Parent != "" || c.Base != "" || c.Volumes != 0 {
		return nil, errors.New("protection inside a file takes only a redundancy, a block size, a format, a code and a comment")
	}
	name, err := filepath.EvalSymlinks(name)
	if err != nil {
		return nil, err
	}
	if f := (&files{name: name, packets: []string{name}}); isProtected(ctx, f) {
		return nil, fmt.Errorf("%q has Par3 protection inside already", name)
	}
	z, err := openZIP(name)
	if err != nil {
		return nil, fmt.Errorf("%q is not a ZIP file that can be protected: %w", name, err)
	}
	defer z.Close()
	job := &creation{Creator: c, Created: &Created{Base: filepath.Dir(name)}}
	if job.dir, err = safefs.OpenWritable(filepath.Dir(name)); err != nil {
		return nil, err
	}
	defer job.dir.Close()
	if err := job.layZIP(ctx, z); err != nil {
		return nil, err
	}
	if err := job.encode(ctx, func(rows codec.Store) error { return job.writeZIP(ctx, z, rows) }); err != nil {
		return nil, err
	}
	job.noteLimits()
	return job.Created, cmp.Or(job.dir.Chmod(z.info.Name(), z.info.Mode()), job.noteWritten(z.info.Name()))
}

func isProtected(ctx context.Context, f *files) bool {
	_, _, err := f.survey(ctx)
	return err == nil && f.inside
}

// A zipFile is its entries, which stay on disk, and all that follows them.
type zipFile struct {
	*os.File
	info    os.FileInfo
	entries int64
	trailer []byte
	offsets [][]byte // the fields of trailer that grow with a gap before it
	padded  int64    // where the trailer starts in the block space
}

func openZIP(name string) (_ *zipFile, err error) {
	z := new(zipFile)
	if z.File, err = os.Open(name); err != nil {
		return nil, err
	}
	if z.info, err = z.Stat(); err == nil {
		if _, err = zip.NewReader(z.File, z.info.Size()); err == nil || errors.Is(err, zip.ErrInsecurePath) {
			err = z.readTrailer()
		}
	}
	if err != nil {
		return nil, errors.Join(err, z.Close())
	}
	return z, nil
}

func (z *zipFile) readTrailer() error {
	const endSize, locatorSize, end64Size = 22, 20, 56
	le, size := binary.LittleEndian, z.info.Size()
	last := make([]byte, min(size, math.MaxUint16+endSize+locatorSize+end64Size))
	if _, err := z.File.ReadAt(last, size-int64(len(last))); err != nil {
		return err
	}
	end := bytes.LastIndex(last[:len(last)-endSize+4], []byte("PK\x05\x06"))
	fields := [][2]int{{end + 16, 4}} // offset and size
	z.entries = int64(le.Uint32(last[end+16:]))
	if end64 := end - locatorSize - end64Size; end64 >= 0 && string(last[end-locatorSize:][:4]) == "PK\x06\x07" {
		if z.entries == math.MaxUint32 {
			fields = nil
		}
		z.entries, fields = int64(le.Uint64(last[end64+48:])), append(fields, [2]int{end64 + 48, 8}, [2]int{end - locatorSize + 8, 8})
	}
	if z.entries <= 0 || z.entries > size-4 {
		return errors.New("it is empty")
	}
	z.trailer = make([]byte, size-z.entries)
	if _, err := z.File.ReadAt(z.trailer, z.entries); err != nil || string(z.trailer[:4]) != "PK\x01\x02" {
		return cmp.Or(err, errors.New("its central directory is not where its end record says"))
	}
	for _, f := range fields {
		at := f[0] + len(z.trailer) - len(last)
		if at < 0 {
			return errors.New("its end records overlap its entries")
		}
		z.offsets = append(z.offsets, z.trailer[at:][:f[1]])
	}
	return nil
}

// shift moves the central directory on.
func (z *zipFile) shift(by int64) error {
	for _, field := range z.offsets {
		var value [8]byte
		copy(value[:], field)
		moved := binary.LittleEndian.Uint64(value[:]) + uint64(by)
		if len(field) == 4 && moved >= math.MaxUint32 {
			return errors.New("with its protection the file would pass 4 GiB, and it is not a ZIP64 file")
		}
		copy(field, binary.LittleEndian.AppendUint64(nil, moved))
	}
	return nil
}

// ReadAt reads the block space: the entries, then the trailer from a block of its own.
func (z *zipFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := codec.ReadPadded(io.NewSectionReader(z.File, 0, z.entries), p, offset); err != nil {
		return 0, err
	}
	if from := offset - z.padded; from < int64(len(z.trailer)) && -from < int64(len(p)) {
		copy(p[max(-from, 0):], z.trailer[max(from, 0):])
	}
	return len(p), nil
}

// layZIP describes the file as it will be. The trailer depends on the size of
// the packets, so a first round only measures the index.
func (c *creation) layZIP(ctx context.Context, z *zipFile) error {
	var gap int64
	d, blockSize := c.Dialect, c.blockSize(z.info.Size())
	lay := func(size int64) *inputset.Tree { return inputset.Lay(d, blockSize, []inputset.Entry{{Size: size}}) }
	head, tail := lay(z.entries), lay(int64(len(z.trailer)))
	chunks := slices.Concat(head.Entries[0].Chunks, tail.Entries[0].Chunks)
	chunks[1].FirstBlock += uint64(head.Blocks)
	chunks[1].Tail.Block += uint64(head.Blocks)
	z.padded, c.blocks = head.Blocks*int64(blockSize), func() (io.ReaderAt, func() error) { return z, func() error { return nil } }

	shape, err := codec.ChooseShape(d, codec.Code(c.Code), head.Blocks+tail.Blocks)
	if err != nil {
		return err
	}
	for round := range 2 {
		e := inputset.Entry{Name: z.info.Name(), Parent: inputset.Top, Size: z.info.Size(), Attributes: body.NoAttributes, Chunks: slices.Clone(chunks)}
		c.tree = &inputset.Tree{Dialect: d, BlockSize: blockSize, Blocks: shape.Blocks}
		content := io.MultiReader(io.NewSectionReader(z.File, 0, z.entries), bytes.NewReader(z.trailer))
		if err := c.tree.NewChecker().Describe(ctx, &e, content); err != nil {
			return err
		}
		if z.entries < body.LeadSize {
			clear(e.Lead[:])
		}
		e.Chunks, e.Size = slices.Insert(e.Chunks, 1, body.Chunk{Length: uint64(max(gap, 1)), Unprotected: true}), e.Size+gap
		c.tree.Entries = []inputset.Entry{e}
		set, err := codec.NewSet(d, body.Hashes(d).Sum(body.File{Hash: e.Hash, Chunks: e.Chunks}.Encode(d, uint64(blockSize))), blockSize, shape, nil)
		if err != nil {
			return err
		}
		if err := c.setRows(set); err != nil {
			return err
		}
		if err := c.describe(ctx); err != nil || round == 1 {
			return err
		}
		gap = 2*int64(len(c.index)) + c.RecoveryBlocks*int64(blockSize+body.RecoveryOverhead)
		if err := z.shift(gap); err != nil {
			return err
		}
	}
	return nil
}

func (c *creation) writeZIP(ctx context.Context, z *zipFile, rows codec.Store) error {
	return c.dir.Replace(z.info.Name(), func(w io.Writer) error {
		if _, err := io.Copy(w, io.MultiReader(io.NewSectionReader(z.File, 0, z.entries), bytes.NewReader(c.index))); err != nil {
			return err
		}
		if err := c.set.Range(rows, 0, c.RecoveryBlocks).Write(ctx, w, c.set.Recovery(c.root)); err != nil {
			return err
		}
		if now, err := z.Stat(); err != nil || now.Size() != z.info.Size() || !now.ModTime().Equal(z.info.ModTime()) {
			return cmp.Or(err, fmt.Errorf("%q changed while it was being read", z.Name()))
		}
		_, err := w.Write(slices.Concat(c.index, z.trailer))
		return cmp.Or(err, z.Close()) // an open file cannot be replaced on Windows
	})
}

// refill gives a rebuilt file its unprotected bytes from the damaged one: as they
// stand if nothing has moved, and otherwise the packets that are left.
func (r *repair) refill(ctx context.Context, entry int, temp string) error {
	e := &r.tree.Entries[entry]
	old, err := r.dir.Open(r.tree.Path(entry))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer old.Close()
	info, err := old.Stat()
	if err != nil {
		return err
	}
	f, err := r.dir.OpenFile(temp, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	packets := packetio.NewScanner(old)
	for x := range r.tree.Extents(e) {
		if x.InBlocks() || x.Tail != nil || err != nil {
			continue
		}
		w := io.NewOffsetWriter(f, x.FileOffset)
		if info.Size() == e.Size {
			_, err = io.Copy(w, io.NewSectionReader(old, x.FileOffset, x.Length))
			continue
		}
		for room := x.Length; err == nil && packets.Scan(); {
			if p := packets.Packet(); p.Set() == r.Set && int64(len(p.Bytes())) <= room {
				_, err = w.Write(p.Bytes())
				room, err = room-int64(len(p.Bytes())), cmp.Or(err, ctx.Err())
			}
		}
	}
	return errors.Join(err, f.Close())
}
