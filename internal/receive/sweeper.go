package receive

import (
	"fmt"
	"time"

	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/units"
)

// A sweeper removes what has been staged for too long. It works on a goroutine
// of its own, since a removal can take seconds.
type sweeper struct {
	dir  string
	keep time.Duration // zero is for ever
	emit report.Emitter
	due  time.Time
	idle chan struct{} // closed while no sweep is under way
}

func newSweeper(dir string, keep time.Duration, emit report.Emitter, now time.Time) sweeper {
	if dir == "" {
		keep = 0
	}
	s := sweeper{dir: dir, keep: keep, emit: emit, due: now.Add(firstSweep), idle: make(chan struct{})}
	close(s.idle)
	return s
}

// startIfDue spares the areas that inUse names. Any that is used later is too new to be swept.
func (s *sweeper) startIfDue(now time.Time, inUse func() map[string]bool) {
	if s.keep == 0 || now.Before(s.due) || !parallel.IsClosed(s.idle) {
		return
	}
	s.due = now.Add(min(max(s.keep/sweepsPerKeep, firstSweep), rarestSweep))
	s.idle = make(chan struct{})
	go func(s sweeper, spared map[string]bool) {
		defer close(s.idle)
		s.sweep(now, spared)
	}(*s, inUse())
}

// finish waits for a sweep that is under way, and sweeps once more.
func (s *sweeper) finish(spared map[string]bool) {
	<-s.idle
	if s.keep > 0 {
		s.sweep(time.Now(), spared)
	}
}

func (s *sweeper) sweep(now time.Time, spared map[string]bool) {
	dir, err := safefs.Open(s.dir)
	if err != nil { // each transfer will say what is wrong
		return
	}
	defer dir.Close()
	removed, err := staging.Sweep(dir, now.Add(-s.keep), spared)
	for _, area := range removed {
		s.emit(report.Warning{Message: fmt.Sprintf("removed %q: nothing was added to that transfer for %s", area, units.Duration(s.keep))})
	}
	if err != nil {
		s.emit(report.Warn(fmt.Errorf("cannot remove an old incomplete transfer: %w", err)))
	}
}
