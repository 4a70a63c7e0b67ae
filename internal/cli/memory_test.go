package cli

import (
	"runtime"
	"testing"
)

func TestMemoryLimitLeavesRoomAboveWhatIsInUse(t *testing.T) {
	const indexSize = 64 << 20
	runtime.GC()
	before := memoryNeeded()
	index := make([]byte, indexSize)
	runtime.GC()
	if grown := memoryNeeded() - before; grown < indexSize*11/10 || grown > 2*indexSize {
		t.Errorf("for %d bytes in use, the limit grows by %d", indexSize, grown)
	}
	runtime.KeepAlive(index)
}
