package image

import (
	"math"

	"github.com/par3cast/par3cast/internal/bundle"
)

// A Phase is how far a receiver has come.
type Phase uint8

// The phases.
const (
	AwaitsList Phase = iota
	Filling          // it reads its target, or lacks extents
	Verifying        // it has them all, and reads them back
	Done
)

// A Status is what a receiver tells a sender that asks.
type Status struct {
	Phase Phase
	// Work counts the extents that it has read or written, so that it rises while it gets on.
	Work uint64
	// Right counts those that it is known to have.
	Right uint64
	// Lacks are some of those that it is known to lack, the first ones first.
	Lacks []Range
}

// A Range is the extents from First up to, and without, End.
type Range struct{ First, End int }

// mostRanges fit an answer, which may be no larger than its question. The rest are told next time.
const mostRanges = 20

// Encode returns the text for an answer.
func (s Status) Encode() string {
	var f bundle.Fields
	f.Uint(uint64(s.Phase))
	f.Uint(s.Work)
	f.Uint(s.Right)
	f.Count(len(s.Lacks))
	var end int
	for _, r := range s.Lacks {
		f.Count(r.First - end)
		f.Count(r.End - r.First)
		end = r.End
	}
	return string(f)
}

// ParseStatus reads a status about an image of so many extents. It passes over what a later version may add.
func ParseStatus(text string, extents int) (Status, error) {
	r := bundle.ReadFields([]byte(text))
	s := Status{Phase: Phase(r.Uint(uint64(Done)))}
	s.Work = r.Uint(math.MaxUint64)
	s.Right = r.Uint(uint64(extents))
	var end int
	for range r.Uint(uint64(len(text))) {
		first := end + int(r.Uint(uint64(extents-end)))
		end = first + int(r.Uint(uint64(extents-first)))
		s.Lacks = append(s.Lacks, Range{First: first, End: end})
	}
	return s, r.Err()
}
