package volume

import (
	"context"
	"fmt"
	"io"
	"slices"
)

// inGap is the one file of a set that lies inside what it protects.
func inGap(payload Payload) File { return File{Number: 1, Volumes: 1, Payload: payload} }

// GapSize is the room that a set should have inside the file that it protects.
func (x *Index) GapSize(payload Payload) int64 { return x.Size(inGap(payload)) }

// FillGap writes exactly room bytes. A gap that another writer has measured gets the
// payload, as many packets of the index as fit, and zeros.
func (x *Index) FillGap(ctx context.Context, w io.Writer, room int64, payload Payload) error {
	if room == x.GapSize(payload) {
		return x.Write(ctx, w, inGap(payload))
	}
	room -= payload.Size
	if room < x.PlainSize() {
		return fmt.Errorf("the set's packets need %d bytes more than their gap has", x.PlainSize()-room)
	}
	copies := int(room / x.PlainSize())
	var p plan
	p.addWhole(x.vital, copies, 1)
	p.addSpread(x.tree, copies, 1)
	p.addSpread(x.checks, copies, 1)

	room %= x.PlainSize()
	var further part
	for before := int64(-1); room != before; { // room for another packet would pass for damage
		before = room
		for _, packet := range slices.Concat(x.vital, x.tree, x.checks) {
			if size := int64(len(packet.Bytes())); size <= room {
				further = append(further, packet)
				room -= size
			}
		}
	}
	p.addSpread(further, 1, 0)
	if err := p.write(ctx, w, payload); err != nil {
		return err
	}
	_, err := w.Write(make([]byte, room))
	return err
}
