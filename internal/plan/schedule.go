package plan

import "math"

// A Stream is one of the sequences that a transfer merges.
type Stream int

// The streams.
const (
	Main   Stream = iota // the data's Data packets, then its Recovery packets
	Index                // likewise for the index set
	Vitals               // copies of the vital packets
	streams
)

// A Schedule merges the streams. Until Spread is called it sends only the head.
type Schedule struct {
	plan        *Plan
	sent, total [streams]int64
	spread      bool
	spreadFrom  [streams]int64
}

// Schedule returns a schedule at its start.
func (p *Plan) Schedule() *Schedule {
	return &Schedule{plan: p, total: [streams]int64{p.Shape.Blocks + p.RecoveryBlocks(), p.indexPackets(), p.vitals()}}
}

// Spread says that the index is ready. From here on, each stream is spread
// evenly over the rest of the transfer, which ends with vital packets.
func (s *Schedule) Spread() {
	if !s.spread {
		s.spread = true
		s.spreadFrom = s.sent
	}
}

// Next returns the stream whose turn it is, and how many items it may send in a
// row. That is 0 at the end, and when the head is over and Spread is awaited.
func (s *Schedule) Next() (Stream, int64) {
	if !s.spread {
		untilVitals := s.sent[Vitals]*s.plan.vitalInterval() - s.sent[Main]
		if s.sent[Vitals] == 0 || untilVitals == 0 && s.sent[Main] < s.plan.Shape.Blocks {
			return Vitals, 1
		}
		return Main, min(untilVitals, s.plan.Shape.Blocks-s.sent[Main])
	}
	first := Main
	for stream := range streams {
		if s.due(stream) < s.due(first) {
			first = stream
		}
	}
	left := s.total[first] - s.sent[first]
	if left == 0 || first == Vitals {
		return first, min(left, 1)
	}
	other := Main
	if first == Main {
		other = Index
	}
	interrupted := min(s.due(other), s.due(Vitals), 1)
	return first, min(1+int64((interrupted-s.due(first))*s.length(first)), left)
}

func (s *Schedule) length(stream Stream) float64 {
	return float64(s.total[stream] - s.spreadFrom[stream])
}

// due returns how far through the spread part a stream's next item belongs.
func (s *Schedule) due(stream Stream) float64 {
	if s.sent[stream] == s.total[stream] {
		return math.Inf(1)
	}
	// An item belongs in the middle of its interval, but vital packets at the end, so that they come last.
	position := float64(s.sent[stream]-s.spreadFrom[stream]) + 0.5
	if stream == Vitals {
		position += 0.5
	}
	return position / s.length(stream)
}

// HeadIsOver reports whether all the Data packets have been sent.
func (s *Schedule) HeadIsOver() bool { return s.sent[Main] >= s.plan.Shape.Blocks }

// Advance records that n items of a stream were sent.
func (s *Schedule) Advance(stream Stream, n int64) { s.sent[stream] += n }

// Skip gives up all that is left.
func (s *Schedule) Skip() { s.sent = s.total }

// Left counts the datagrams still to send.
func (s *Schedule) Left() int64 {
	left := func(stream Stream) int64 { return s.total[stream] - s.sent[stream] }
	return left(Main) + left(Index) + left(Vitals)*int64(s.plan.VitalDatagrams)
}
