package archive

import "testing"

func TestRescueKnowsHowMuchItMayStillKeep(t *testing.T) {
	s := &salvage{image: 1, kept: 50, scanned: 200}
	if got := s.mostPackets([]image{{size: 100}, {size: 1000}, {size: 7}}); got != 50+800+7 {
		t.Errorf("got %d", got)
	}
}
