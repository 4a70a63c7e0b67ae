package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// A measure turns a cost into a figure.
type measure struct {
	unit string
	of   func(cost) float64
	rate bool // more is better
}

var (
	seconds       = measure{unit: " s", of: func(c cost) float64 { return c.wall.Seconds() }}
	wireMegabytes = measure{unit: " MB", of: func(c cost) float64 { return float64(c.wire) / 1e6 }}
)

func megabytes(size int) measure {
	return measure{unit: " MB/s", rate: true, of: func(c cost) float64 { return float64(size) / 1e6 / c.wall.Seconds() }}
}

func megabits(size int64) measure {
	return measure{unit: " Mbit/s", rate: true, of: func(c cost) float64 { return float64(size) * 8 / 1e6 / c.wall.Seconds() }}
}

func cpuPerGiB(size int64) measure {
	return measure{unit: " s", of: func(c cost) float64 { return (c.sender.cpu + c.receivers.cpu).Seconds() * (1 << 30) / float64(size) }}
}

func senderReads(size int64) measure {
	return measure{of: func(c cost) float64 { return float64(c.sender.read) / float64(size) }}
}

func receiverReads(size int64) measure {
	return measure{of: func(c cost) float64 { return float64(c.receivers.read) / float64(size) }}
}

// A spread is the median of some values, and their range. The zero value is that of none.
type spread struct{ median, least, most float64 }

func spreadOf(values []float64) spread {
	n := len(values)
	if n == 0 {
		return spread{}
	}
	sorted := slices.Sorted(slices.Values(values))
	return spread{median: (sorted[(n-1)/2] + sorted[n/2]) / 2, least: sorted[0], most: sorted[n-1]}
}

func (m measure) spread(costs []cost) spread {
	var values []float64
	for _, c := range costs {
		values = append(values, m.of(c))
	}
	return spreadOf(values)
}

// text leaves out a range that rounding has closed.
func (s spread) text(unit string) string {
	least, most := s.round(s.least), s.round(s.most)
	if least == most {
		return least + unit
	}
	return fmt.Sprintf("%s%s (%s to %s)", s.round(s.median), unit, least, most)
}

// round keeps as many decimals as give the median three digits, and at most three.
func (s spread) round(value float64) string {
	decimals := 2 - math.Floor(math.Log10(max(s.median, 0.1)))
	return strconv.FormatFloat(value, 'f', int(max(decimals, 0)), 64)
}

func (m measure) describe(r runs) string {
	switch {
	case r.absent != nil:
		return "not measured: " + r.absent.Error()
	case len(r.costs) == 0:
		return fmt.Sprintf("none of %d runs intact", r.spoiled)
	case r.spoiled > 0:
		return fmt.Sprintf("%s, %d of %d runs intact", m.spread(r.costs).text(m.unit), len(r.costs), len(r.costs)+r.spoiled)
	}
	return m.spread(r.costs).text(m.unit)
}

func (r runs) rounds() string {
	count := strconv.Itoa(len(r.costs) + r.spoiled)
	if r.unstable {
		return count + ", range still growing"
	}
	return count
}

// A line is one comparison.
type line struct {
	work, peer   string
	ours, theirs string
	rounds       string
	ratio        spread // how many times better ours is, round by round
}

func compare(work, peer string, m measure, ours, theirs runs) line {
	var ratios []float64
	for _, our := range ours.costs {
		at := slices.IndexFunc(theirs.costs, func(their cost) bool { return their.round == our.round })
		if at < 0 {
			continue
		}
		ratio := m.of(theirs.costs[at]) / m.of(our)
		if m.rate {
			ratio = 1 / ratio
		}
		ratios = append(ratios, ratio)
	}
	return line{work: work, peer: peer, ours: m.describe(ours), theirs: m.describe(theirs), rounds: ours.rounds(), ratio: spreadOf(ratios)}
}

// A fact is a figure that has no peer.
type fact struct{ work, figure, rounds string }
