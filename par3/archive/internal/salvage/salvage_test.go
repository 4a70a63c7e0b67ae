package salvage

import "testing"

func TestSalvageKnowsHowMuchItMayStillKeep(t *testing.T) {
	s := New(nil, []Image{{Size: 100}, {Size: 1000}, {Size: 7}})
	s.progress = progress{image: 1, offset: 200, kept: 50}
	if got := s.MostKept(); got != 50+800+7 {
		t.Errorf("got %d", got)
	}
}
