package main

import (
	"errors"
	"slices"
	"time"
)

// A cost is what one run took. A contender fills in what it can tell.
type cost struct {
	round int
	wall  time.Duration
	wire  int64 // the bytes that the sender sent

	sender    usage
	receivers usage // all together
	// untilData is from the sender's start to its first blocks. afterData is from the
	// moment when as many datagrams have come as the file has blocks, until it has its name.
	untilData, afterData time.Duration
}

// A contender does the work once.
type contender func() (cost, error)

// errSpoiled reports a run without the right result, which is left out.
var errSpoiled = errors.New("the result is wrong")

// A missingError reports a program or a right that this machine lacks.
type missingError struct{ error }

func timed(work func() error) contender {
	return func() (cost, error) {
		start := time.Now()
		err := work()
		return cost{wall: time.Since(start)}, err
	}
}

// timedOften is for work of milliseconds. A run is the median of many calls.
func timedOften(work func() error) contender {
	const calls = 15
	return func() (cost, error) {
		var times []time.Duration
		for range calls {
			c, err := timed(work)()
			if err != nil {
				return cost{}, err
			}
			times = append(times, c.wall)
		}
		slices.Sort(times)
		return cost{wall: times[calls/2]}, nil
	}
}

// runs are the costs of one contender's good runs.
type runs struct {
	costs    []cost
	spoiled  int
	absent   error // why it could not run at all
	unstable bool  // the rounds ran out first
}

// widens reports whether the last run lies well outside the range of the others.
func (r runs) widens() bool {
	const slack = 0.05
	if len(r.costs) < 2 {
		return false
	}
	last := len(r.costs) - 1
	before := seconds.spread(r.costs[:last])
	took := seconds.of(r.costs[last])
	return took < before.least*(1-slack) || took > before.most*(1+slack)
}

// A tournament is contenders that take turns, so that all see the same machine.
type tournament struct {
	contenders []contender
	all        []runs
	rounds     int
}

func newTournament(contenders []contender) *tournament {
	return &tournament{contenders: contenders, all: make([]runs, len(contenders))}
}

func (t *tournament) play() error {
	t.rounds++
	for i, run := range t.contenders {
		c, err := run()
		switch missing, isMissing := errors.AsType[missingError](err); {
		case isMissing:
			t.all[i].absent = missing
		case errors.Is(err, errSpoiled):
			t.all[i].spoiled++
		case err != nil:
			return err
		default:
			c.round = t.rounds
			t.all[i].costs = append(t.all[i].costs, c)
		}
	}
	return nil
}

// once is for work whose figure does not vary.
func once(contenders ...contender) ([]runs, error) {
	t := newTournament(contenders)
	err := t.play()
	return t.all, err
}

// alternate plays rounds until some in a row have left the range of every contender's times as it was.
func alternate(contenders ...contender) ([]runs, error) {
	const (
		quickRound               = 20 * time.Second
		patience                 = 7 * time.Minute
		fewestRounds, mostRounds = 3, 25
	)
	start := time.Now()
	t := newTournament(contenders)
	if err := t.play(); err != nil {
		return nil, err
	}
	calmWanted := 2
	if time.Since(start) < quickRound { // it has only warmed the machine up
		t = newTournament(contenders)
		calmWanted = 5
	}

	calm := 0
	for calm < calmWanted && t.rounds < mostRounds && (t.rounds < fewestRounds || time.Since(start) < patience) {
		if err := t.play(); err != nil {
			return nil, err
		}
		calm++
		if t.rounds == 1 || slices.ContainsFunc(t.all, runs.widens) {
			calm = 0
		}
	}
	for i := range t.all {
		t.all[i].unstable = calm < calmWanted
	}
	return t.all, nil
}

// fastest returns the position of the runs with the least median time.
func fastest(candidates []runs) (best int) {
	median := func(r runs) float64 { return seconds.spread(r.costs).median }
	for i, r := range candidates {
		if len(r.costs) > 0 && (len(candidates[best].costs) == 0 || median(r) < median(candidates[best])) {
			best = i
		}
	}
	return best
}
