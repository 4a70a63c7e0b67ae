package cli

import (
	"os"
	"runtime/debug"
)

// collectOften has the heap grow by a quarter between collections. Go's default
// would let it grow to twice --memory.
func collectOften() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
}
