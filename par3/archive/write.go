package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// Unless the user says how many volumes to write, there are up to mostVolumes, and
// each holds at least payloadPerIndex times as much as its copy of the index.
const (
	mostVolumes     = 8
	payloadPerIndex = 4
)

// write writes all the files of a set.
func (c *Creator) write(ctx context.Context, w *volumeWriter) error {
	d := w.draft
	err := d.withRows(ctx, w.dir, budget(c.Memory), func(rows io.ReaderAt) (err error) {
		if w.index, err = c.describe(ctx, d); err != nil {
			return err
		}
		w.divide(c.Volumes, c.Data)
		return w.writeRecovery(ctx, rows)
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

	// divide sets these.
	recovery, data []volume.Volume
	manifest       *volume.Manifest
}

// divide settles the set's files, since each lists the others. It chooses the number of
// recovery volumes if that is 0.
func (w *volumeWriter) divide(volumes int, withData bool) {
	set := w.draft.set
	worthwhile := func(stripes int) int { return volumesFor(int64(stripes)*set.StripeSize(), w.index.layout) }
	w.recovery = volume.Split(w.stem, volume.Recovery, w.draft.rows, cmp.Or(volumes, worthwhile(w.draft.rows)))
	if withData {
		w.data = volume.Split(w.stem, volume.Data, set.Inputs(), worthwhile(set.Inputs()))
	}
	w.manifest = volume.NewManifest(set.Dialect, set.ID)
	if len(w.recovery) > 0 {
		w.manifest.Add(set.Matrix.Ref(), w.recovery...)
	}
	w.manifest.Add(packetio.Ref{}, w.data...)
}

// A payload is the blocks that one kind of volume carries.
type payload struct {
	store  io.ReaderAt
	blocks int64
	wrap   codec.Wrapper
}

func (w *volumeWriter) writeRecovery(ctx context.Context, rows io.ReaderAt) error {
	d := w.draft
	return w.writeVolumes(ctx, w.recovery, payload{store: rows, blocks: d.recoveryBlocks(), wrap: d.set.Recovery(w.index.root)})
}

func (w *volumeWriter) writeData(ctx context.Context, blocks io.ReaderAt) error {
	set := w.draft.set
	return w.writeVolumes(ctx, w.data, payload{store: blocks, blocks: set.Blocks, wrap: set.Data()})
}

func (w *volumeWriter) writeVolumes(ctx context.Context, volumes []volume.Volume, p payload) error {
	set := w.draft.set
	for _, v := range volumes {
		first := int64(v.First * set.Cohorts)
		count := min(int64(v.Count*set.Cohorts), p.blocks-first)
		selection := set.Range(p.store, first, count)
		selection.Base = 0 // the store has every volume's blocks
		if err := w.writeFile(ctx, v.Name, len(w.written)+1, volume.BlockPayload(selection, p.wrap)); err != nil {
			return err
		}
	}
	return nil
}

// volumesFor is how many volumes so many bytes of blocks are worth.
func volumesFor(bytes int64, index *volume.Index) int {
	return int(min(max(bytes/(payloadPerIndex*index.PlainSize()), 1), mostVolumes))
}

// writeIndexFile writes NAME.par3. It comes last.
func (w *volumeWriter) writeIndexFile(ctx context.Context) error {
	return w.writeFile(ctx, volume.IndexName(w.stem), 0, volume.Payload{})
}

func (w *volumeWriter) writeFile(ctx context.Context, name string, number int, p volume.Payload) error {
	err := w.dir.Publish(name, func(out io.Writer) error { return w.manifest.WriteFile(ctx, out, number, w.index.layout, p) })
	if errors.Is(err, fs.ErrExist) {
		return setExists(filepath.Join(w.dir.Name(), name))
	}
	if err != nil {
		return err
	}
	w.written = append(w.written, name)
	return nil
}

func setExists(path string) error {
	return fmt.Errorf("%q exists; remove that set or choose another name", path)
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
