package room

import (
	"math"
	"time"
)

// A Ratio is that of two sums, in which the latest counts weigh most.
type Ratio struct {
	// Memory is the time in which most is forgotten, though never to below LeastWhole.
	Memory     time.Duration
	LeastWhole float64

	part, whole float64
}

// Add takes what has been counted in the time since the last call.
func (r *Ratio) Add(part, whole float64, since time.Duration) {
	kept := math.Exp(-since.Seconds() / r.Memory.Seconds())
	if r.whole > 0 {
		kept = min(max(kept, r.LeastWhole/r.whole), 1)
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
