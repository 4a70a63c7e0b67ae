package transfer

import (
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/overload"
)

// A strain notices that a sender's fixed rate is far more than what arrives.
type strain struct {
	gauge overload.Gauge
	// A sender that finds its rate says so in its probes. It may pass a slow receiver over on purpose.
	findingRun uint64
	found      *overload.Error
	foundIn    uint64 // the run
}

// note takes the period that an announcement has ended, whose blocks were in packets of a size.
func (s *strain) note(c Claim, p overload.Period, size int) {
	if c.Probe.Wait > 0 {
		s.findingRun = c.Run
	}
	if c.Run == s.findingRun {
		return
	}
	plannedLoss := float64(c.Recovery) / max(float64(c.Blocks)+float64(c.Recovery), 1)
	latest, isOverloaded := s.gauge.Add(p, plannedLoss)
	if !isOverloaded {
		return
	}
	s.found = latest.AsError(size + link.Headers(false))
	s.found.IsAnswered = c.Question.Patience > 0
	s.foundIn = c.Run
}

// interrupt starts anew, after an outage or with another run.
func (s *strain) interrupt() { s.gauge = overload.Gauge{} }

// Overload returns nil unless most of a run is lost because its rate is too high.
func (t *Transfer) Overload() (found *overload.Error, run uint64) {
	return t.meter.strain.found, t.meter.strain.foundIn
}
