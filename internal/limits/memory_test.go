package limits

import (
	"math"
	"testing"
)

func TestMemoryFitsTheAddresses(t *testing.T) {
	if got := Memory(0); got != 512<<20 {
		t.Errorf("the default is %d", got)
	}
	want := int64(8 << 30)
	if math.MaxInt == math.MaxInt32 {
		want = 1 << 30
	}
	if got := Memory(8 << 30); got != want {
		t.Errorf("got %d, want %d", got, want)
	}
}
