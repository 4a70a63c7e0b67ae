package fingerprint

import (
	"encoding/binary"
	"hash/crc64"
)

var isoTable = crc64.MakeTable(crc64.ISO)

// crcISO is crc64.Checksum for the ISO polynomial, some times faster on long input.
//
// That polynomial is x^64 + x^4 + x^3 + x + 1, and so divides the same with every
// exponent times 64. A word may therefore be dropped if it is added to the words
// 60, 61, 63 and 64 places later. This leaves 64 words for the table.
func crcISO(b []byte) uint64 {
	const reach, step = 64, 512
	if len(b) < 2*8*reach {
		return crc64.Checksum(b, isoTable)
	}
	var words [reach + step]uint64 // those dropped last, and then the next ones
	first := ^uint64(0)            // the checksum's starting value
	for len(b) >= 8*(reach+1) {
		n := min(len(b)/8-reach, step)
		words[0] ^= first // which reaches the first word only
		for i, next := 0, b[:8*n]; i < step && len(next) >= 8; i, next = i+1, next[8:] {
			words[reach+i] = binary.LittleEndian.Uint64(next) ^ words[i] ^ words[i+1] ^ words[i+3] ^ words[i+4]
		}
		copy(words[:], words[n:n+reach])
		b = b[8*n:]
		first = 0
	}
	clear(words[reach : 2*reach])
	var rest [8 * reach]byte
	for i := range reach {
		binary.LittleEndian.PutUint64(rest[8*i:], binary.LittleEndian.Uint64(b[8*i:])^words[i]^words[i+1]^words[i+3]^words[i+4])
	}
	return crc64.Update(crc64.Update(^uint64(0), isoTable, rest[:]), isoTable, b[len(rest):])
}
