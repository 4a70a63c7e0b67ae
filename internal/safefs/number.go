package safefs

import (
	"errors"
	"math"
	"slices"
)

// RecentNamesakes is how many of the latest namesakes [FindNumber] always returns.
const RecentNamesakes = 16

// FindNumber returns a free number, from first on, for a name that is taken. It
// doubles its step and then halves it, so it asks about few numbers however many
// are taken. Where they are taken without a gap, it returns the next.
//
// A caller that stores nothing twice should compare its file with those numbered
// in earlier, which rise, and need not all be taken. They are the latest
// [RecentNamesakes] and the ones met on the way. Gaps or none, they include the
// number that the same search gave last time.
func FindNumber(first int, isTaken func(n int) (bool, error)) (free int, earlier []int, err error) {
	taken := first - 1 // the highest that is known to be taken
	free = math.MaxInt // the lowest above it that is known to be free
	for step := 1; taken+1 < free; {
		n := taken + (free-taken)/2
		if free == math.MaxInt {
			if step > math.MaxInt/4 {
				return 0, nil, errors.New("no number is left for its name")
			}
			n = first - 1 + step
			step *= 2
		}
		has, err := isTaken(n)
		if err != nil {
			return 0, nil, err
		}
		if has {
			taken = n
			earlier = append(earlier, n)
		} else {
			free = n
		}
	}
	for n := max(first, free-RecentNamesakes); n < free; n++ {
		earlier = append(earlier, n)
	}
	slices.Sort(earlier)
	return free, slices.Compact(earlier), nil
}
