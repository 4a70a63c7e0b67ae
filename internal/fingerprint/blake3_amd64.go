//go:build !purego

package fingerprint

import (
	"encoding/binary"
	"math/bits"

	"github.com/klauspost/cpuid/v2"
	"lukechampine.com/blake3/guts"
)

//go:generate go run -C _gen . -out ../compress_amd64.s -stubs ../compress_amd64.go -pkg fingerprint

// blake3Lanes is how many messages this processor hashes at once.
var blake3Lanes = func() int {
	switch {
	case cpuid.CPU.Supports(cpuid.AVX2, cpuid.AVX512F):
		return mostLanes
	case cpuid.CPU.Supports(cpuid.AVX2):
		return avx2Lanes
	}
	return 1
}()

const avx2Lanes, mostLanes = 8, 16

// A chain is a BLAKE3 chaining value for each lane, word by word.
type chain [8][mostLanes]uint32

var initialChain = func() (c chain) {
	for word := range c {
		for lane := range c[word] {
			c[word][lane] = guts.IV[word]
		}
	}
	return c
}()

// laneBlocks are one block for each lane.
type laneBlocks [mostLanes][guts.BlockSize]byte

// sumBLAKE3Lanes hashes up to blake3Lanes messages of one length, which is not zero.
func sumBLAKE3Lanes(sums []Sum, messages [][]byte) {
	root := subtree(messages, 0, len(messages[0]), guts.FlagRoot)
	for i := range messages {
		root.put(sums[i][:], i)
	}
}

// put fills dst with the first words of one lane.
func (c *chain) put(dst []byte, lane int) {
	for word := range len(dst) / 4 {
		binary.LittleEndian.PutUint32(dst[4*word:], c[word][lane])
	}
}

// subtree hashes the bytes from one offset to another of every message.
func subtree(messages [][]byte, from, to int, root uint32) (c chain) {
	c = initialChain
	var last laneBlocks
	if to-from > guts.ChunkSize {
		split := from + 1<<(bits.Len(uint(to-from-1))-1)
		left, right := subtree(messages, from, split, 0), subtree(messages, split, to, 0)
		for i := range messages {
			left.put(last[i][:guts.BlockSize/2], i)
			right.put(last[i][guts.BlockSize/2:], i)
		}
		c.compress(last.pointers(), len(messages), 1, 0, guts.BlockSize, guts.FlagParent, root)
		return c
	}

	counter := uint32(from / guts.ChunkSize)
	first := uint32(guts.FlagChunkStart)
	end := guts.FlagChunkEnd | root
	whole, rest := (to-from)/guts.BlockSize, (to-from)%guts.BlockSize
	if whole > 0 {
		var starts [mostLanes]*byte
		for i := range starts {
			starts[i] = &messages[min(i, len(messages)-1)][from:to][0]
		}
		if rest == 0 {
			c.compress(starts, len(messages), whole, counter, guts.BlockSize, first, end)
			return c
		}
		c.compress(starts, len(messages), whole, counter, guts.BlockSize, first, 0)
		first = 0
	}
	for i, message := range messages {
		copy(last[i][:], message[to-rest:to])
	}
	c.compress(last.pointers(), len(messages), 1, counter, uint32(rest), first, end)
	return c
}

func (b *laneBlocks) pointers() (starts [mostLanes]*byte) {
	for i := range b {
		starts[i] = &b[i][0]
	}
	return starts
}

// compress takes blocks from all the starts, of which so many lanes matter.
func (c *chain) compress(starts [mostLanes]*byte, lanes, blocks int, counter, length, firstFlags, lastFlags uint32) {
	words := [8]uint32{guts.IV[0], guts.IV[1], guts.IV[2], guts.IV[3], counter, 0, length, firstFlags}
	if lanes > avx2Lanes {
		compressAVX512((*[8][mostLanes]uint32)(c), &starts, blocks, &words, lastFlags)
	} else {
		compressAVX2((*[8][mostLanes]uint32)(c), &starts, blocks, &words, lastFlags)
	}
}
