package body

import (
	"encoding/binary"

	"github.com/par3cast/par3cast/packetio"
)

// A Map says where an index's packets lie in the file of the set that protects it. The
// file is the runs, end to end.
type Map []Run

// A Run is the packets whose keys lie from FirstKey up to that of the next run.
type Run struct{ FirstKey, Length uint64 }

// Limits on a map. The lengths of its runs cannot overflow when they are added up.
const (
	MaxRuns      = 1024
	maxRunLength = 1 << 40
)

// MapKey orders the packets in a mapped file: External Data last, and otherwise by ref.
func MapKey(p packetio.Packet) uint64 {
	ref := p.Ref()
	key := binary.BigEndian.Uint64(ref[:]) >> 1
	if p.Type() == TypeExternal {
		key |= 1 << 63
	}
	return key
}

// Encode returns the packet's body.
func (m Map) Encode() []byte {
	encoded := []byte{version}
	for _, run := range m {
		encoded = binary.LittleEndian.AppendUint64(encoded, run.FirstKey)
		encoded = binary.LittleEndian.AppendUint64(encoded, run.Length)
	}
	return encoded
}

// ParseMap reads a Map packet. Its keys start at 0 and never fall.
func ParseMap(p packetio.Packet) (Map, error) {
	const runSize = 16
	r := read(p)
	r.require(r.uint(1) == version)
	runs := len(p.Body()) / runSize
	r.require(runs > 0 && runs <= MaxRuns)
	m := make(Map, min(runs, MaxRuns))
	for i := range m {
		m[i] = Run{FirstKey: r.uint(8), Length: r.uint(8)}
		r.require(m[i].Length <= maxRunLength)
		r.require(i == 0 && m[i].FirstKey == 0 || i > 0 && m[i].FirstKey >= m[i-1].FirstKey)
	}
	return m, r.finish()
}
