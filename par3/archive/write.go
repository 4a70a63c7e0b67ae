package archive

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
)

// encode calls use with the recovery blocks, which wait in a temporary file.
func (c *creation) encode(ctx context.Context, use func(rows codec.Store) error) (err error) {
	area, err := workdir.Open(c.dir, "create-"+c.set.ID.String())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, area.Remove()) }()
	rows, err := area.Scratch()
	if err != nil {
		return err
	}
	blocks, closer := c.blocks()
	if err := cmp.Or(c.set.Encode(ctx, rows, blocks, 0, c.rows, budget(c.Memory)), closer()); err != nil {
		return err
	}
	return use(rows)
}

// write hashes the files while it encodes their blocks.
func (c *creation) write(ctx context.Context, src *source.Source) error {
	hashing, stop := context.WithCancel(ctx)
	var hashed errgroup.Group
	defer func() {
		stop()
		_ = hashed.Wait() // either it has been seen, or there is an earlier error
	}()
	hashed.Go(func() error { return src.Hash(hashing, 0) })
	err := c.encode(ctx, func(rows codec.Store) error {
		if err := hashed.Wait(); err != nil {
			return err
		} else if err := c.describe(ctx); err != nil {
			return err
		}
		return c.writeVolumes(ctx, "vol", c.rows, c.Volumes, rows, c.RecoveryBlocks, c.set.Recovery(c.root))
	})
	if err == nil && c.Data {
		blocks, closer := c.blocks()
		err = cmp.Or(c.writeVolumes(ctx, "part", c.set.Inputs(), 0, blocks, c.Blocks, c.set.Data()), closer())
	}
	if err != nil {
		return err
	}
	return cmp.Or(c.writeFile(volume.IndexName(c.stem), 0, func(w io.Writer) error {
		if c.nested != nil {
			return c.writeNested(ctx, w)
		} else if len(c.Written) == 0 { // no volume repeats the index
			return c.writeIndex(w, 1)
		}
		return nil
	}), c.dir.Sync([]string{"."}))
}

// writeNested writes the index's own set, with as many recovery blocks as blocks.
func (c *creation) writeNested(ctx context.Context, w io.Writer) error {
	n, rows := c.nested, new(codec.Memory)
	return cmp.Or(
		n.Encode(ctx, rows, n.Content, 0, n.Inputs(), budget(c.Memory)),
		n.Range(n.Content, 0, n.Blocks).Write(ctx, w, n.Data()),
		n.Range(rows, 0, int64(n.Inputs()*n.Cohorts)).Write(ctx, w, n.Recovery(n.Root)),
	)
}

// writeIndex starts each copy at another packet. Otherwise a disk's fragments
// would cut the same packet in all of them.
func (c *creation) writeIndex(w io.Writer, copyNumber int) error {
	_, share := math.Modf(float64(copyNumber) * math.Phi)
	s := packetio.NewScanner(bytes.NewReader(c.index))
	for float64(s.Offset()) < share*float64(len(c.index))/2 {
		s.Scan()
	}
	_, err := io.Copy(w, io.MultiReader(bytes.NewReader(c.index[s.Offset():]), bytes.NewReader(c.index[:s.Offset()])))
	return err
}

func (c *creation) writeVolumes(ctx context.Context, kind string, rows, volumes int, store io.ReaderAt, blocks int64, wrap codec.Wrapper) error {
	const mostVolumes, payloadPerIndex = 8, 4
	volumes = cmp.Or(volumes, int(min(max(int64(rows)*c.set.StripeSize()/int64(payloadPerIndex*len(c.index)), 1), mostVolumes)))
	for _, v := range volume.Split(c.stem, kind, rows, volumes) {
		first := int64(v.First * c.set.Cohorts)
		selection := c.set.Range(store, first, min(int64(v.Count*c.set.Cohorts), blocks-first))
		selection.Base = 0
		if err := c.writeFile(v.Name, len(c.Written)+1, func(w io.Writer) error { return selection.Write(ctx, w, wrap) }); err != nil {
			return err
		}
	}
	return nil
}

// writeFile writes a copy of the index, and then the rest.
func (c *creation) writeFile(name string, copyNumber int, rest func(io.Writer) error) error {
	err := c.dir.Replace(name, func(w io.Writer) error {
		if err := c.writeIndex(w, copyNumber); err != nil {
			return err
		}
		err := rest(w)
		if err == nil && c.nested != nil {
			_, err = w.Write(c.nested.Vitals)
		}
		return err
	})
	if err != nil {
		return err
	}
	return c.noteWritten(name)
}

func (c *creation) noteWritten(name string) error {
	c.Written = append(c.Written, filepath.Join(c.dir.Name(), name))
	info, err := c.dir.Stat(name)
	if err == nil {
		c.WrittenBytes += info.Size()
	}
	return err
}
