package archive

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// refill gives a rebuilt file its unprotected bytes from the damaged one: as they
// stand if nothing has moved, and otherwise the packets that are left. A file that
// protects itself also keeps its owner, which its set does not state.
func (r *repair) refill(ctx context.Context, entry int, temp string) (err error) {
	old, err := r.openUnprotected(entry)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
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
	defer func() { err = errors.Join(err, f.Sync(), f.Close()) }()

	if r.inputs.inside {
		if err := safefs.KeepOwner(f, info); err != nil {
			return err
		}
	}

	e := &r.tree.Entries[entry]
	content := r.inputs.sectors.Lenient(old, info.Size())
	packets := packetio.NewScanner(content)
	for x := range r.tree.Extents(e) {
		if x.InBlocks() || x.Tail != nil {
			continue
		}
		gap := io.NewOffsetWriter(f, x.FileOffset)
		if info.Size() == e.Size && !r.inputs.salvaged {
			_, err = io.Copy(gap, io.NewSectionReader(content, x.FileOffset, x.Length))
		} else {
			err = copyPackets(ctx, gap, x.Length, packets, r.report.Set)
		}
		if err != nil {
			return err
		}
	}
	return f.Sync()
}

// openUnprotected opens what has a file's unprotected bytes.
func (r *repair) openUnprotected(entry int) (*os.File, error) {
	if r.inputs.salvaged {
		return os.Open(r.inputs.name)
	}
	name := r.tree.Path(entry)
	if info, err := r.dir.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return nil, os.ErrNotExist
	}
	return r.dir.OpenDespiteMode(name)
}

// copyPackets writes those of a set's packets that fit in room.
func copyPackets(ctx context.Context, w io.Writer, room int64, packets *packetio.Scanner, set packetio.SetID) error {
	for packets.Scan() {
		if err := ctx.Err(); err != nil {
			return err
		}
		p := packets.Packet()
		size := int64(len(p.Bytes()))
		if p.Set() != set || size > room {
			continue
		}
		if _, err := w.Write(p.Bytes()); err != nil {
			return err
		}
		room -= size
	}
	return nil
}
