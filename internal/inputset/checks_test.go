package inputset

import (
	"slices"
	"testing"

	"github.com/par3cast/par3cast/internal/body"
)

func TestBetweenYieldsEachCheckedBlockOnce(t *testing.T) {
	checks := Checks{size: 1, ranges: []body.External{
		{First: 2, Checks: make([]byte, 4)},
		{First: 4, Checks: make([]byte, 4)},
		{First: 11, Checks: make([]byte, 2)},
	}}
	const blocks = 15
	for first := range int64(blocks) {
		var want []int64
		for end := first; end < blocks; end++ {
			if got := slices.Collect(checks.Between(first, end)); !slices.Equal(got, want) {
				t.Errorf("from %d up to %d: got %v, want %v", first, end, got, want)
			}
			if checks.Of(end) != nil {
				want = append(want, end)
			}
		}
	}
}
