package transfer

import (
	"encoding/binary"

	"github.com/par3cast/par3cast/packetio"
)

// twinSlots is how many packets are remembered, at 8 bytes each. A packet takes
// the slot of any other that its hash points to.
const twinSlots = 1 << 15

// Twins notices a packet that has come before. The zero value is ready to use.
type Twins struct {
	slots [twinSlots]struct{ tag, serial uint32 }
}

// Note takes a packet, and returns how many packets earlier it came before, or 0.
func (t *Twins) Note(p packetio.Packet, serial int64) int64 {
	ref := p.Ref()
	slot := &t.slots[binary.LittleEndian.Uint32(ref[:])%twinSlots]
	tag := binary.LittleEndian.Uint32(ref[4:])
	var distance int64
	if slot.tag == tag {
		distance = int64(uint32(serial) - slot.serial)
	}
	slot.tag = tag
	slot.serial = uint32(serial)
	return distance
}
