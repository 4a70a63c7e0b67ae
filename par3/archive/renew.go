package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sort"

	"github.com/par3cast/par3cast/internal/body"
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
	var nameTaken error // which is no reason to leave the other files damaged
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
		err := u.put(ctx, fault, content)
		if errors.Is(err, errNameTaken) {
			nameTaken = err
		} else if err != nil {
			return err
		}
	}
	return nameTaken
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
		return u.replace(ctx, fault.Path, checked)
	}
	wanted := filepath.Base(fault.Path)
	name, err := u.freeName(wanted)
	if err != nil {
		return err
	}
	if name != wanted {
		u.warnings = append(u.warnings, fmt.Sprintf("%q is not this set's, and was left as it is", wanted))
	}
	return u.publish(ctx, name, checked)
}

// writeMixed writes the packets that a stream or a file of several sets has left, in their
// order, and then the blocks and the index that it should have.
func (u *upkeep) writeMixed(
	ctx context.Context, w io.Writer, fault protection.Fault, index *volume.Index, payloads supply,
) error {
	held, err := u.copyPackets(ctx, w, fault.Path)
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
		content := interruptible(ctx, u.set.Tree.Open(e, u.decoder.Content()))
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
	return u.finish(ctx, u.home, g.path)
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
