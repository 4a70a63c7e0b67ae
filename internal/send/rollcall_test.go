package send

import "testing"

func TestRollCallTakesASampleOnlyOfACrowdWithLittleToGet(t *testing.T) {
	for _, c := range []struct {
		settings Settings
		bytes    int64
		want     uint64
	}{
		{Settings{Confirm: 199}, 1, everybody},
		{Settings{Confirm: 500, CallsAll: true}, 1, everybody},
		{Settings{Confirm: 500}, 20 << 20, everybody},
		{Settings{Confirm: 500}, 4 << 20, 9},
		{Settings{Confirm: 500}, 0, 20},
	} {
		if got := sampleFor(c.settings, c.bytes); got != c.want {
			t.Errorf("%d receivers, %d bytes: one in %d, want %d", c.settings.Confirm, c.bytes, got, c.want)
		}
	}
}
