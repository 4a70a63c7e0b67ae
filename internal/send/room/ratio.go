package room

import (
	"math"
	"time"
)

// ratioMemory is the time in which a Ratio forgets most of what it has counted.
const ratioMemory = 3 * time.Second

// A Ratio is that of two sums in which the last few seconds count most.
type Ratio struct{ part, whole float64 }

// Add takes what has been counted in the time since the last call. Of the earlier
// whole, no less than leastWhole is remembered.
func (r *Ratio) Add(part, whole float64, since time.Duration, leastWhole float64) {
	kept := math.Exp(-since.Seconds() / ratioMemory.Seconds())
	if r.whole > 0 {
		kept = min(max(kept, leastWhole/r.whole), 1)
	}
	r.part = kept*r.part + part
	r.whole = kept*r.whole + whole
}

// Value is zero until something has been counted.
func (r *Ratio) Value() float64 {
	if r.whole == 0 {
		return 0
	}
	return r.part / r.whole
}
