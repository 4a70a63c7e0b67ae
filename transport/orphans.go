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
	blocks      map[packetio.SetID]pile
}

// A pile is the blocks of one set.
type pile struct{ count, size int64 }

// orphanOverhead is about what keeping a packet costs beyond its bytes.
const orphanOverhead = 64

func weight(p packetio.Packet) int64 { return int64(len(p.Bytes())) + orphanOverhead }

func (o *orphans) add(p packetio.Packet) {
	o.packets = append(o.packets, p.Clone())
	for o.account(p, 1); o.size > o.limit; {
		o.account(o.packets[0], -1)
		o.packets[0], o.packets = packetio.Packet{}, o.packets[1:]
	}
}

// account notes that a packet has come, for 1, or gone, for -1.
func (o *orphans) account(p packetio.Packet, change int64) {
	if o.size += change * weight(p); !isBlock(p) {
		return
	} else if o.blocks == nil {
		o.blocks = map[packetio.SetID]pile{}
	}
	if held := o.blocks[p.Set()]; held.count+change == 0 {
		delete(o.blocks, p.Set())
	} else {
		o.blocks[p.Set()] = pile{held.count + change, held.size + change*weight(p)}
	}
}

// hasBlocks reports whether so many blocks of a set are waiting, or half of all that can.
func (o *orphans) hasBlocks(set packetio.SetID, count int64) bool {
	return o.blocks[set].count >= count || o.hasHalf(set)
}

func (o *orphans) hasHalf(set packetio.SetID) bool { return o.blocks[set].size >= o.limit/2 }

func isBlock(p packetio.Packet) bool {
	return p.Type() == body.TypeData || p.Type() == body.TypeRecovery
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
		claimed = append(claimed, p)
		o.account(p, -1)
		return true
	})
	if len(o.packets) == 0 {
		o.packets, o.blocks = nil, nil
	}
	return claimed
}
