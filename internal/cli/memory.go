package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/spf13/pflag"

	"github.com/par3cast/par3cast/internal/limits"
)

// growthPercent is how far the heap grows between collections. Go's default would
// let it grow to twice --memory.
const growthPercent = 25

// programSize is about what our own code takes of the memory, which Go does not count.
const programSize = 20 << 20

// tuneCollector keeps the process near --memory, in a command that has that flag.
// The user's own GOGC and GOMEMLIMIT go first.
func tuneCollector(f *pflag.FlagSet) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(growthPercent)
	}
	if flag := f.Lookup("memory"); flag != nil && os.Getenv("GOMEMLIMIT") == "" {
		memory := limits.Memory(*flag.Value.(value[int64]).into)
		limitMemory(memory - programSize)
	}
}

// limitMemory has Go return freed memory at once when it holds more than bytes.
//
// The index of many files lies beside --memory, and under a limit below what is in
// use, Go would collect without pause. So the limit is set again after each
// collection, and always leaves the heap room to grow.
func limitMemory(bytes int64) {
	debug.SetMemoryLimit(max(bytes, memoryNeeded()))
	// This is garbage at once, so its cleanup runs after the next collection.
	runtime.AddCleanup(new(*byte), limitMemory, bytes)
}

// memoryNeeded returns what the process will have in use when a collection is next due.
func memoryNeeded() int64 {
	read := func(name string) int64 {
		sample := []metrics.Sample{{Name: name}}
		metrics.Read(sample)
		return int64(sample[0].Value.Uint64())
	}
	overhead := read("/memory/classes/total:bytes") -
		read("/memory/classes/heap/objects:bytes") -
		read("/memory/classes/heap/free:bytes") -
		read("/memory/classes/heap/released:bytes")
	return overhead + read("/gc/heap/live:bytes")*(100+growthPercent)/100
}
