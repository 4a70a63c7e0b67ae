package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive/internal/protection"
)

// renew writes each damaged or missing file again. Each takes its name in one step, so
// an interruption leaves the set better than it was.
func (u *upkeep) renew(ctx context.Context) error {
	if u.member.gap != nil {
		return u.renewGap(ctx)
	}
	layout := u.member.layout
	var spans []protection.Span
	for _, fault := range layout.Faults {
		spans = append(spans, fault.Spans...)
	}
	index, payloads, err := u.prepare(ctx, spans)
	if err != nil {
		return err
	}
	manifest := layout.Manifest()
	for _, fault := range layout.Faults {
		content := func(w io.Writer) error {
			if fault.Mixed {
				return u.writeMixed(ctx, w, fault, index, payloads)
			}
			var payload volume.Payload
			if len(fault.Spans) > 0 {
				payload = payloads(fault.Spans[0])
			}
			return manifest.WriteFile(ctx, w, fault.Number, index, payload)
		}
		if err := u.put(ctx, fault, content); err != nil {
			return err
		}
	}
	return nil
}

// put writes the file for a fault.
func (u *upkeep) put(ctx context.Context, fault protection.Fault, content func(io.Writer) error) error {
	checked := func(w io.Writer) error {
		if err := content(w); err != nil {
			return err
		}
		if slices.ContainsFunc(fault.Spans, protection.Span.IsData) { // it was read only now
			return u.checkUnchanged()
		}
		return nil
	}
	if fault.Exists {
		return u.replace(ctx, fault.Name, checked)
	}
	name, err := u.freeName(fault.Name)
	if err != nil {
		return err
	}
	if name != fault.Name {
		u.warnings = append(u.warnings, fmt.Sprintf("%q is not this set's, and was left as it is", fault.Name))
	}
	return u.publish(ctx, name, checked)
}

// freeName pads a volume's number for as long as something else has its name.
func (u *upkeep) freeName(name string) (string, error) {
	stem, _ := volume.Stem(name)
	label, isVolume := volume.ParseSuffix(volume.Suffix(name))
	for {
		taken, err := u.home.Has(name)
		if !taken || err != nil {
			return name, err
		}
		if !isVolume {
			return "", errors.New("something else has that name")
		}
		label.FirstWidth++
		name = volume.IndexName(stem + label.Suffix())
	}
}

// publish writes a new file, with the permissions of the set's others.
func (u *upkeep) publish(ctx context.Context, name string, content func(io.Writer) error) error {
	if err := u.home.Publish(name, content); err != nil {
		return err
	}
	if model, err := u.home.Stat(u.member.layout.Example()); err == nil {
		_ = u.home.Chmod(name, model.Mode().Perm()) // not every file system has modes
	}
	return u.finish(ctx, name)
}

// replace keeps the old file as a repair does: what has no packets of the set left may be a user's own.
func (u *upkeep) replace(ctx context.Context, name string, content func(io.Writer) error) error {
	old, err := u.home.Lstat(name)
	if err != nil {
		return err
	}
	thenKeep := func(w io.Writer) error {
		if err := content(w); err != nil {
			return err
		}
		return u.keep(name, old)
	}
	if old.Mode().IsRegular() {
		err = u.home.Rewrite(name, old, thenKeep)
	} else {
		err = u.home.Replace(name, thenKeep)
	}
	if err != nil {
		return err
	}
	return u.finish(ctx, name)
}

func (u *upkeep) keep(name string, old fs.FileInfo) error {
	if old.Size() == 0 {
		return nil
	}
	note := func(name, kept string) {
		u.replaced = append(u.replaced, Replaced{Path: u.path(name), Kept: u.path(kept)})
	}
	keeper := &place.Keeper{Dir: u.home, Purge: u.options.Purge, OnKept: note}
	return keeper.Keep(name, old)
}

// writeMixed writes the packets that a stream or a file of several sets has left, in their
// order, and then the blocks and the index that it should have.
func (u *upkeep) writeMixed(
	ctx context.Context, w io.Writer, fault protection.Fault, index *volume.Index, payloads supply,
) error {
	held := map[packetio.Ref]bool{}
	err := u.inputs.eachPacket(ctx, u.path(fault.Name), func(p packetio.Packet) error {
		held[p.Ref()] = true
		_, err := w.Write(p.Bytes())
		return err
	})
	if err != nil {
		return err
	}
	lost := &newPackets{to: w, held: held, dialect: u.set.Catalog.Dialect}
	for _, sp := range fault.Spans {
		if err := payloads(sp).Write(ctx, lost); err != nil {
			return err
		}
	}
	return index.Write(ctx, w, volume.File{Volumes: 1})
}

// newPackets takes whole packets, and passes on those that are not held.
type newPackets struct {
	to      io.Writer
	held    map[packetio.Ref]bool
	dialect packetio.Dialect
}

func (w *newPackets) Write(packets []byte) (int, error) {
	for _, p := range volume.Packets(packets, w.dialect) {
		if w.held[p.Ref()] {
			continue
		}
		if _, err := w.to.Write(p.Bytes()); err != nil {
			return 0, err
		}
	}
	return len(packets), nil
}

// renewGap writes a file that protects itself anew, with its gap full of packets.
func (u *upkeep) renewGap(ctx context.Context) error {
	g := u.member.gap
	index, err := u.completeIndex(ctx, nil)
	if err != nil {
		return err
	}
	var spans []protection.Span
	if rows := u.rowsInGap(index); rows > 0 {
		spans = append(spans, protection.Span{Matrix: u.member.set.Main, Count: rows})
	}
	index, payloads, err := u.prepare(ctx, spans)
	if err != nil {
		return err
	}
	var payload volume.Payload
	if len(spans) > 0 {
		payload = payloads(spans[0])
	}

	name := filepath.Base(g.path)
	err = u.home.Rewrite(name, u.before[0], func(w io.Writer) error {
		e := &u.set.Tree.Entries[0]
		content := u.set.Tree.Open(e, u.decoder.Content())
		if _, err := io.CopyN(w, content, g.offset); err != nil {
			return err
		}
		if err := index.FillGap(ctx, w, g.length, payload); err != nil {
			return err
		}
		if _, err := io.CopyN(io.Discard, content, g.length); err != nil {
			return err
		}
		if _, err := io.Copy(w, content); err != nil {
			return err
		}
		return u.release()
	})
	if err != nil {
		return err
	}
	return u.finish(ctx, name)
}

// rowsInGap is how many rows the gap was made for. If another writer has measured it, that
// is taken to be as many as fit beside two copies of the index.
func (u *upkeep) rowsInGap(index *volume.Index) int {
	m := u.member
	if m.set.Matrices() == 0 {
		return 0
	}
	rowSize := int64(m.set.Main.Cohorts) * int64(m.set.Main.BlockSize+body.RecoveryOverhead)
	gapFor := func(rows int) int64 { return index.GapSize(volume.Payload{Size: int64(rows) * rowSize}) }
	rows := sort.Search(m.set.Main.Rows, func(rows int) bool { return gapFor(rows) >= m.gap.length })
	if gapFor(rows) == m.gap.length {
		return rows
	}
	// The reference client writes its Creator packet only once.
	copies := 2*index.PlainSize() - int64(len(m.set.Catalog.Creator.Bytes()))
	fitting := int(min((m.gap.length-copies)/rowSize, int64(m.set.Main.Rows)))
	return max(fitting, m.set.RowsHeld().End())
}
