package overload

import (
	"testing"
	"time"
)

func TestOnlyASteadyHeavyLossIsAnOverload(t *testing.T) {
	const never = -1
	for name, c := range map[string]struct {
		arrived     []int64 // of 1000 in each second
		noBlocks    bool
		plannedLoss float64
		want        int // the period that proves it
	}{
		"a narrow port":               {arrived: []int64{300, 220, 220, 220}, want: 2},
		"one that narrows":            {arrived: []int64{990, 990, 220, 220, 220}, want: 4},
		"a deep queue":                {arrived: []int64{490, 100, 100, 100}, want: 3},
		"under half is lost":          {arrived: []int64{550, 550, 550, 550}, want: never},
		"outages":                     {arrived: []int64{50, 990, 50, 50, 990, 50}, want: never},
		"outages of several lengths":  {arrived: []int64{50, 400, 120, 450, 20}, want: never},
		"a loss that was planned for": {arrived: []int64{280, 280, 280}, plannedLoss: 0.7, want: never},
		"far more than that":          {arrived: []int64{100, 100, 100}, plannedLoss: 0.7, want: 2},
		"blocks that are too large":   {arrived: []int64{20, 20, 20, 20}, noBlocks: true, want: never},
	} {
		var g Gauge
		got := never
		for i, arrived := range c.arrived {
			p := Period{Sent: 1000, Arrived: arrived, Blocks: arrived, Length: time.Second}
			if c.noBlocks {
				p.Blocks = 0
			}
			latest, isOverloaded := g.Add(p, c.plannedLoss)
			if isOverloaded && latest == p {
				got = i
				break
			}
		}
		if got != c.want {
			t.Errorf("%s: got period %d, want %d", name, got, c.want)
		}
	}
}
