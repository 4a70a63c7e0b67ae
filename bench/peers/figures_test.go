package main

import (
	"testing"
	"time"
)

func taking(times ...float64) contender {
	return func() (cost, error) {
		next := times[0]
		if len(times) > 1 {
			times = times[1:]
		}
		if next == 0 {
			return cost{}, errSpoiled
		}
		return cost{wall: time.Duration(next * float64(time.Second))}, nil
	}
}

func TestRoundsGoOnUntilTheRangeIsStable(t *testing.T) {
	all, err := alternate(taking(100, 1, 1, 1, 2, 1), taking(100, 3, 0, 4, 4))
	if err != nil {
		t.Fatal(err)
	}
	want := line{
		ours:   "1.00 s (1.00 to 2.00)",
		theirs: "4.00 s (3.00 to 4.00), 8 of 9 runs intact",
		rounds: "9",
		ratio:  spread{median: 4, least: 2, most: 4},
	}
	if got := compare("", "", seconds, all[0], all[1]); got != want {
		t.Errorf("got %+v", got)
	}
}

func TestAnEvenNumberOfRunsFavoursNeitherMiddle(t *testing.T) {
	if got := spreadOf([]float64{400, 1000, 100, 200}).text(" s"); got != "300 s (100 to 1000)" {
		t.Errorf("got %q", got)
	}
}
