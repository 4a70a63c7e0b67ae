package transport

import (
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// orphans are packets that no transfer can take yet, such as Data that came
// before its announcement. When there are too many, the oldest go.
type orphans struct {
	limit, size int64
	packets     []packetio.Packet
}

// orphanOverhead is about what keeping a packet costs beyond its bytes.
const orphanOverhead = 64

func weight(p packetio.Packet) int64 { return int64(len(p.Bytes())) + orphanOverhead }

func (o *orphans) add(p packetio.Packet) {
	o.packets, o.size = append(o.packets, p.Clone()), o.size+weight(p)
	for o.size > o.limit {
		o.size -= weight(o.packets[0])
		o.packets[0], o.packets = packetio.Packet{}, o.packets[1:]
	}
}

// hasBlocks reports whether so many blocks of a set are waiting, or half of all that can.
func (o *orphans) hasBlocks(set packetio.SetID, count int) bool {
	room := o.limit / 2
	for _, p := range o.packets {
		if p.Set() == set && (p.Type() == body.TypeData || p.Type() == body.TypeRecovery) {
			count, room = count-1, room-weight(p)
		}
	}
	return count <= 0 || room <= 0
}

// claim removes and returns the packets of a set, in the order in which they came.
func (o *orphans) claim(set packetio.SetID) []packetio.Packet {
	return o.remove(func(of packetio.SetID) bool { return of == set })
}

func (o *orphans) remove(chosen func(packetio.SetID) bool) (claimed []packetio.Packet) {
	o.packets = slices.DeleteFunc(o.packets, func(p packetio.Packet) bool {
		if !chosen(p.Set()) {
			return false
		}
		claimed, o.size = append(claimed, p), o.size-weight(p)
		return true
	})
	if len(o.packets) == 0 {
		o.packets = nil
	}
	return claimed
}
