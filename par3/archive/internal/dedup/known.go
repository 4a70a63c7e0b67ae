package dedup

import (
	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// knownBlocks finds the blocks that have a place already, by their checks.
type knownBlocks struct {
	dialect   packetio.Dialect
	blockSize int
	byCheck   map[string]int64

	// These serve firstIn, each cheaper and less exact than the next.
	roller *fingerprint.Roller
	filter fingerprint.Filter
	crcs   map[uint64]bool
}

func newKnownBlocks(d packetio.Dialect, blockSize int, rolling bool) *knownBlocks {
	k := &knownBlocks{dialect: d, blockSize: blockSize, byCheck: map[string]int64{}, crcs: map[uint64]bool{}}
	if rolling {
		k.roller = body.Hashes(d).NewRoller(blockSize)
	}
	return k
}

// add returns its copy of the check, so that the caller need not keep another.
func (k *knownBlocks) add(index int64, check []byte) string {
	kept := string(check)
	k.byCheck[kept] = index
	crc := body.CheckCRC(k.dialect, check)
	k.crcs[crc] = true
	k.filter.Add(crc)
	return kept
}

func (k *knownBlocks) find(check []byte) (index int64, known bool) {
	index, known = k.byCheck[string(check)]
	return index, known
}

// firstIn returns the offset of the first known block in data, or -1. It needs the roller.
func (k *knownBlocks) firstIn(data []byte) int {
	for at, crc := range k.roller.Each(data) {
		if !k.filter.MayHave(crc) || !k.crcs[crc] {
			continue
		}
		if _, known := k.find(body.AppendCheck(nil, k.dialect, data[at:][:k.blockSize])); known {
			return at
		}
	}
	return -1
}
