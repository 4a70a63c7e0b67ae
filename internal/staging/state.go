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

// docs/architecture.md describes the state file.
const (
	stateMagic   = "P3CSTAGE"
	stateVersion = 1
)

// errOtherState reports a state that is absent, damaged or about another set.
var errOtherState = errors.New("no state for this set")

var le = binary.LittleEndian

// stateHeader identifies the format and the set.
func stateHeader(set *codec.Set) []byte {
	start, matrix := set.Start.Ref(), set.Matrix.Ref()
	b := le.AppendUint32([]byte(stateMagic), stateVersion)
	b = append(append(b, start[:]...), matrix[:]...)
	return le.AppendUint64(b, uint64(set.Blocks))
}

func encodeState(state *codec.State, set *codec.Set) []byte {
	b := append(stateHeader(set), state.Root[:]...)
	for _, words := range [][]uint64{state.Blocks.Words(), state.Rows.Words()} {
		b = le.AppendUint64(b, uint64(len(words)))
		for _, word := range words {
			b = le.AppendUint64(b, word)
		}
	}
	return le.AppendUint32(b, crc32.ChecksumIEEE(b))
}

func parseState(b []byte, set *codec.Set) (state codec.State, err error) {
	if rest, ok := bytes.CutPrefix(b, []byte(stateMagic)); ok && len(rest) >= 4 && le.Uint32(rest) > stateVersion {
		return state, fmt.Errorf("a later par3cast wrote it, in format %d", le.Uint32(rest))
	}
	if len(b) < 4 || crc32.ChecksumIEEE(b[:len(b)-4]) != le.Uint32(b[len(b)-4:]) {
		return state, errOtherState
	}
	b, ok := bytes.CutPrefix(b[:len(b)-4], stateHeader(set))
	if !ok || len(b) < len(state.Root) {
		return state, errOtherState
	}
	state.Root, b = packetio.Ref(b), b[len(state.Root):]
	if b, ok = parseBits(b, &state.Blocks, set.Blocks); ok {
		_, ok = parseBits(b, &state.Rows, set.RecoveryLimit())
	}
	if !ok {
		return codec.State{}, errOtherState
	}
	return state, nil
}

// parseBits reads a bitmap that has no bit set at or above limit.
func parseBits(b []byte, bits *bitset.BitSet, limit int64) (rest []byte, ok bool) {
	if len(b) < 8 || le.Uint64(b) > uint64(len(b)/8-1) {
		return nil, false
	}
	words := make([]uint64, le.Uint64(b))
	for i := range words {
		words[i] = le.Uint64(b[8+8*i:])
	}
	*bits = *bitset.From(words)
	_, beyond := bits.NextSet(uint(limit))
	return b[8+8*len(words):], !beyond
}
