package limits

import (
	"cmp"
	"math/bits"
)

const (
	defaultMemory = 512 << 20
	// A 32-bit process has 2 to 4 GiB of addresses, and the index and the garbage
	// need some of them.
	mostMemory32 = 1 << 30
)

// Memory returns the working memory to plan for when a user allows so many bytes.
// Zero is the default.
func Memory(allowed int64) int64 {
	memory := cmp.Or(allowed, defaultMemory)
	if bits.UintSize == 32 {
		return min(memory, mostMemory32)
	}
	return memory
}
