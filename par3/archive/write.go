package archive

import (
	"context"
	"errors"
	"io"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/volume"
)

// Unless the user says how many volumes to write, there are up to mostVolumes, and
// each holds at least payloadPerIndex times as much as its copy of the index.
const (
	mostVolumes     = 8
	payloadPerIndex = 4
)

// write writes all the files of a set. It hashes the inputs while it encodes their blocks.
func (c *Creator) write(ctx context.Context, w *volumeWriter, src *source.Source) error {
	hashing, stop := context.WithCancel(ctx)
	var hashed errgroup.Group
	defer func() {
		stop()
		_ = hashed.Wait() // either it has been seen, or there is an earlier error
	}()
	hashed.Go(func() error { return src.Hash(hashing, 0) })

	d := w.draft
	err := d.withRows(ctx, w.dir, budget(c.Memory), func(rows io.ReaderAt) (err error) {
		if err := hashed.Wait(); err != nil {
			return err
		}
		if w.index, err = c.describe(ctx, d); err != nil {
			return err
		}
		return w.writeRecovery(ctx, rows, c.Volumes)
	})
	if err != nil {
		return err
	}
	if c.Data {
		if err := d.withBlocks(func(blocks io.ReaderAt) error { return w.writeData(ctx, blocks) }); err != nil {
			return err
		}
	}
	if err := w.writeIndexFile(ctx); err != nil {
		return err
	}
	return w.dir.Sync([]string{"."})
}

// A volumeWriter writes the .par3 files of one set.
type volumeWriter struct {
	dir     safefs.Dir
	stem    string
	draft   *draft
	index   *index   // must be set before the first write
	written []string // names in dir
}

// A payload is the blocks that one kind of volume carries.
type payload struct {
	kind    string // in the volumes' names
	store   io.ReaderAt
	blocks  int64
	stripes int
	wrap    codec.Wrapper
}

// writeRecovery chooses the number of volumes if that is 0.
func (w *volumeWriter) writeRecovery(ctx context.Context, rows io.ReaderAt, volumes int) error {
	d := w.draft
	p := payload{kind: "vol", store: rows, blocks: d.recoveryBlocks(), stripes: d.rows, wrap: d.set.Recovery(w.index.root)}
	return w.writeVolumes(ctx, p, volumes)
}

func (w *volumeWriter) writeData(ctx context.Context, blocks io.ReaderAt) error {
	set := w.draft.set
	p := payload{kind: "part", store: blocks, blocks: set.Blocks, stripes: set.Inputs(), wrap: set.Data()}
	return w.writeVolumes(ctx, p, 0)
}

func (w *volumeWriter) writeVolumes(ctx context.Context, p payload, volumes int) error {
	set := w.draft.set
	if volumes == 0 {
		worthwhile := int64(p.stripes) * set.StripeSize() / (payloadPerIndex * w.index.layout.PlainSize())
		volumes = int(min(max(worthwhile, 1), mostVolumes))
	}
	all := volume.Split(w.stem, p.kind, p.stripes, volumes)
	for _, v := range all {
		first := int64(v.First * set.Cohorts)
		count := min(int64(v.Count*set.Cohorts), p.blocks-first)
		selection := set.Range(p.store, first, count)
		selection.Base = 0 // the store has every volume's blocks
		file := volume.File{Number: len(w.written) + 1, Volumes: len(all), Payload: volume.BlockPayload(selection, p.wrap)}
		if err := w.writeFile(ctx, v.Name, file); err != nil {
			return err
		}
	}
	return nil
}

// writeIndexFile writes NAME.par3. It comes last.
func (w *volumeWriter) writeIndexFile(ctx context.Context) error {
	return w.writeFile(ctx, volume.IndexName(w.stem), volume.File{Volumes: len(w.written)})
}

func (w *volumeWriter) writeFile(ctx context.Context, name string, file volume.File) error {
	err := w.dir.Replace(name, func(out io.Writer) error { return w.index.layout.Write(ctx, out, file) })
	if err != nil {
		return err
	}
	w.written = append(w.written, name)
	return nil
}

// removeWritten takes back the files of a set that could not be finished.
func (w *volumeWriter) removeWritten() error {
	var errs []error
	for _, name := range w.written {
		errs = append(errs, w.dir.Remove(name))
	}
	return errors.Join(errs...)
}

// addWritten lists files of dir as written.
func (c *Created) addWritten(dir safefs.Dir, names ...string) error {
	for _, name := range names {
		info, err := dir.Stat(name)
		if err != nil {
			return err
		}
		c.Written = append(c.Written, filepath.Join(dir.Name(), name))
		c.WrittenBytes += info.Size()
	}
	return nil
}
