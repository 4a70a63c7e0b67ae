package staging

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/packetio"
)

// docs/staging.md describes the state file.
const (
	stateMagic = "P3CSTAGE"

	// The versions differ only in the stores that they vouch for. A reader that knows
	// no segments must refuse those, or it would take their blocks for lost.
	plainVersion     = 1
	segmentedVersion = 2

	versionSize = 4
	wordSize    = 8 // of a bitmap, and of its count of words
)

// errOtherState reports a state that is absent, damaged or about another set.
var errOtherState = errors.New("no state for this set")

var le = binary.LittleEndian

// stateHeader identifies the format and the set.
func stateHeader(version uint32, set *codec.Set) []byte {
	start := set.Start.Ref()
	matrix := set.Matrix.Ref()
	b := le.AppendUint32([]byte(stateMagic), version)
	b = append(b, start[:]...)
	b = append(b, matrix[:]...)
	return le.AppendUint64(b, uint64(set.Blocks))
}

// stateVersion is the earliest that has the stage's stores.
func (s *Stage) stateVersion() uint32 {
	_, blocksAreSegments := s.blocks.(*segments)
	_, rowsAreSegments := s.rows.(*segments)
	if blocksAreSegments || rowsAreSegments {
		return segmentedVersion
	}
	return plainVersion
}

func encodeState(version uint32, state *codec.State, set *codec.Set) []byte {
	b := append(stateHeader(version, set), state.Root[:]...)
	for _, words := range [][]uint64{state.Blocks.Words(), state.Rows.Words()} {
		b = le.AppendUint64(b, uint64(len(words)))
		for _, word := range words {
			b = le.AppendUint64(b, word)
		}
	}
	return le.AppendUint32(b, crc32.ChecksumIEEE(b))
}

func parseState(b []byte, set *codec.Set) (codec.State, error) {
	rest, ok := bytes.CutPrefix(b, []byte(stateMagic))
	if !ok || len(rest) < versionSize {
		return codec.State{}, errOtherState
	}
	version := le.Uint32(rest)
	if version > segmentedVersion {
		return codec.State{}, fmt.Errorf("a later par3cast wrote it, in format %d", version)
	}
	end := len(b) - crc32.Size
	if version < plainVersion || crc32.ChecksumIEEE(b[:end]) != le.Uint32(b[end:]) {
		return codec.State{}, errOtherState
	}
	var state codec.State
	b, ok = bytes.CutPrefix(b[:end], stateHeader(version, set))
	if !ok || len(b) < len(state.Root) {
		return codec.State{}, errOtherState
	}
	state.Root = packetio.Ref(b)
	b, ok = parseBits(b[len(state.Root):], &state.Blocks, set.Blocks)
	if !ok {
		return codec.State{}, errOtherState
	}
	if _, ok := parseBits(b, &state.Rows, set.RecoveryLimit()); !ok {
		return codec.State{}, errOtherState
	}
	return state, nil
}

// parseBits reads a bitmap that has no bit set at or above limit.
func parseBits(b []byte, bits *bitset.BitSet, limit int64) (rest []byte, ok bool) {
	if len(b) < wordSize {
		return nil, false
	}
	count := le.Uint64(b)
	b = b[wordSize:]
	if count > uint64(len(b)/wordSize) {
		return nil, false
	}
	words := make([]uint64, count)
	for i := range words {
		words[i] = le.Uint64(b[i*wordSize:])
	}
	*bits = *bitset.From(words)
	_, beyond := bits.NextSet(uint(limit))
	return b[len(words)*wordSize:], !beyond
}
