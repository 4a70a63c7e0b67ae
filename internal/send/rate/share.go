package rate

import "time"

// leastShare bounds how long a queue a sender will sit in.
const leastShare = 0.1

// A share estimates how much of a bottleneck is ours. When the sender pauses, the queue
// shrinks by the time that the bottleneck would have needed for what was held back. So
// it tells the bottleneck's whole rate, whoever else is using it.
type share struct {
	// These are sums, in which earlier pauses count for less.
	withheld float64 // in bytes
	shrunk   time.Duration

	// carried is the most that was seen to get through. It stands in until the first pause.
	carried float64
}

// notePause takes by how much the queue has shrunk, when so many bytes were held back.
func (s *share) notePause(withheld float64, shrunk time.Duration) {
	const kept, firstGuess = 0.75, 0.25
	if !s.isMeasured() && s.carried > 0 { // one pause is noisy
		s.withheld = firstGuess * withheld
		s.shrunk = timeFor(s.withheld, s.carried)
	}
	s.withheld = kept*s.withheld + withheld
	s.shrunk = scale(s.shrunk, kept) + shrunk
}

// noteCarried takes a rate that has got through.
func (s *share) noteCarried(rate float64) { s.carried = max(s.carried, rate) }

func (s *share) isMeasured() bool { return s.withheld > 0 }

// of returns the share of a rate.
func (s *share) of(rate float64) float64 {
	capacity := s.carried
	if s.isMeasured() {
		capacity = over(s.withheld, s.shrunk)
	}
	return clamp(rate/max(capacity, rate), leastShare, 1)
}
