package main

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Rounds for work that takes seconds, and for work that takes milliseconds.
const slowRounds, quickRounds = 5, 41

// A cost is what one run took.
type cost struct {
	wall, cpu time.Duration
	wire      int64 // the bytes that the sender sent, where they are counted
}

// A contender does the work once.
type contender func() (cost, error)

// errSpoiled reports a run without the right result, which is left out.
var errSpoiled = errors.New("the result is wrong")

func timed(work func() error) contender {
	return func() (cost, error) {
		start := time.Now()
		err := work()
		return cost{wall: time.Since(start)}, err
	}
}

// runs are the costs of one contender's good runs.
type runs struct {
	costs   []cost
	spoiled int
	absent  error // why it could not run at all
}

// alternate takes turns, so that all see the same machine.
func alternate(rounds int, contenders ...contender) ([]runs, error) {
	all := make([]runs, len(contenders))
	for range rounds {
		for i, run := range contenders {
			c, err := run()
			switch missing, isMissing := errors.AsType[missingError](err); {
			case isMissing:
				all[i].absent = missing
			case errors.Is(err, errSpoiled):
				all[i].spoiled++
			case err != nil:
				return nil, err
			default:
				all[i].costs = append(all[i].costs, c)
			}
		}
	}
	return all, nil
}

// A missingError reports a program or a right that this machine lacks.
type missingError struct{ error }

// A measure turns a cost into a figure.
type measure struct {
	unit string
	of   func(cost) float64
	rate bool // more is better
}

var seconds = measure{unit: "s", of: func(c cost) float64 { return c.wall.Seconds() }}

var wireMegabytes = measure{unit: "MB", of: func(c cost) float64 { return float64(c.wire) / 1e6 }}

func megabytes(size int) measure {
	return measure{unit: "MB/s", rate: true, of: func(c cost) float64 { return float64(size) / 1e6 / c.wall.Seconds() }}
}

func megabits(size int) measure {
	return measure{unit: "Mbit/s", rate: true, of: func(c cost) float64 { return float64(size) * 8 / 1e6 / c.wall.Seconds() }}
}

func cpuPerGiB(size int) measure {
	return measure{unit: "s", of: func(c cost) float64 { return c.cpu.Seconds() * (1 << 30) / float64(size) }}
}

// median takes the better of two middle values.
func (m measure) median(r runs) float64 {
	values := make([]float64, len(r.costs))
	for i, c := range r.costs {
		values[i] = m.of(c)
	}
	slices.Sort(values)
	if !m.rate {
		slices.Reverse(values)
	}
	return values[len(values)/2]
}

// A line is one comparison.
type line struct {
	work, peer    string
	ours, theirs  string
	ratio, target float64 // how many times better ours is; 0 if not measured
}

// compare takes our runs, and then the peer's.
func compare(work, peer string, target float64, m measure, both ...runs) line {
	l := line{work: work, peer: peer, target: target, ours: m.describe(both[0]), theirs: m.describe(both[1])}
	if len(both[0].costs) > 0 && len(both[1].costs) > 0 {
		l.ratio = m.median(both[0]) / m.median(both[1])
		if !m.rate {
			l.ratio = 1 / l.ratio
		}
	}
	return l
}

func (m measure) describe(r runs) string {
	switch {
	case r.absent != nil:
		return "not measured: " + r.absent.Error()
	case len(r.costs) == 0:
		return fmt.Sprintf("none of %d runs intact", r.spoiled)
	}
	text := fmt.Sprintf("%.3g %s", m.median(r), m.unit)
	if m.rate {
		text = fmt.Sprintf("%.0f %s", m.median(r), m.unit)
	}
	if r.spoiled > 0 {
		text += fmt.Sprintf(" (%d of %d runs intact)", len(r.costs), len(r.costs)+r.spoiled)
	}
	return text
}

// fastest returns the position of the runs with the least median time.
func fastest(candidates []runs) (best int) {
	for i, r := range candidates {
		if len(r.costs) > 0 && (len(candidates[best].costs) == 0 || seconds.median(r) < seconds.median(candidates[best])) {
			best = i
		}
	}
	return best
}
