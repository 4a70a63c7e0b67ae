// Package timing says when the sending side acts: its timers, each with its
// reason, and the pacer that spaces a destination's writes.
package timing

import "time"

// Pacing.
const (
	// LongestBurst is how much of the link's time one write may take.
	LongestBurst = time.Millisecond
	// longestLag is how much lost time is made up. It covers a timer that fires
	// late, and no stall.
	longestLag = 2500 * time.Microsecond
)

// Destinations.
const (
	// Heartbeat is the longest silence of a sender that has not finished, unless its link is slow.
	Heartbeat = 250 * time.Millisecond
	// Farewell bounds the last words, which must not keep a sender from stopping.
	Farewell = time.Second
	// SlowDatagram is a time from which on a datagram's is announced, so that receivers wait longer.
	SlowDatagram = 100 * time.Millisecond
	// LongestFarewell bounds the last words on such a link.
	LongestFarewell = 15 * time.Second
	// LongestPipeBeat gives three chances to a receiver that waits 20 s for a pipe, whatever it is told.
	LongestPipeBeat = 6 * time.Second
	// Opening is how long destinations wait for one another to open, so that they
	// can agree on a block size. A host name may take far longer to resolve.
	Opening = time.Second
	// DownRetry is the time between writes to an interface that is dead.
	DownRetry = 100 * time.Millisecond
	// A destination that has failed rests for FirstRest, and twice as long each time.
	// LongestRest bounds how late its return is noticed.
	FirstRest   = time.Second
	LongestRest = 15 * time.Second
)

// Confirmations.
const (
	// FirstQuestion is the shortest time before a question is asked again, since it or
	// its answer may be lost. That time doubles up to a Heartbeat.
	FirstQuestion = 20 * time.Millisecond
	// SessionRollCall is the same for a roll call on a connection, which a slow link must not drown in.
	SessionRollCall = 500 * time.Millisecond
	// LeftOver is how long a refusal is passed over when a set is tried again. One that
	// the last attempt left unread looks the same, and a true one is repeated.
	LeftOver = 20 * time.Millisecond
	// answerSpacing is the time that each expected receiver adds to the window in
	// which all answer, up to longestWindow.
	answerSpacing = time.Millisecond
	longestWindow = 2 * time.Second
	// Receivers report at least once in longestReport, and no more than once in shortestReport.
	shortestReport = time.Second
	longestReport  = 5 * time.Minute
	// LongestUnasked is the most time between two questions, for receivers forget one after a minute.
	LongestUnasked = 20 * time.Second
	// Unanswered is how long a sender that must find its rate goes without an answer before it says so.
	Unanswered = 2 * time.Second
	// AfterRefusal is how long a group is heard out when all the receivers that were
	// expected have spoken. One that is still at work says so twice a second.
	AfterRefusal = 2 * time.Second
	// SilentNeighbour is how long a destination of a series that has a confirmation
	// waits for those that have none, before it leaves the remaining ones to them.
	SilentNeighbour = 3 * time.Second
	// Straggler is twelve questions. A receiver that answers none of them is taken to be away.
	Straggler = 3 * time.Second
	// LongestLag is how long a receiver under the least rate may keep a series waiting in all.
	LongestLag = 2 * time.Second
)

// AnswerBytes is about what an answer takes on the wire.
const AnswerBytes = 150

// AnswerWindow returns the time over which so many receivers spread their answers.
func AnswerWindow(receivers int) time.Duration {
	return time.Duration(min(receivers, int(longestWindow/answerSpacing))) * answerSpacing
}

// ReportInterval returns how often each of so many receivers may report, for all their
// reports to be a small share of a rate in bits a second.
func ReportInterval(receivers int, rate float64) time.Duration {
	const share = 0.002
	seconds := min(float64(receivers)*AnswerBytes*8/(share*rate), longestReport.Seconds())
	return max(time.Duration(seconds*float64(time.Second)), shortestReport)
}

// Series.
const (
	// Look is the time between two looks at a source that has not spoken up.
	Look = 250 * time.Millisecond
	// A pipe's piece leaves when the input has paused for InputPause, or its first
	// byte has waited for LongestWait.
	InputPause  = 100 * time.Millisecond
	LongestWait = 500 * time.Millisecond
	// A pipe's destination that has not got on for Lagging no longer decides where
	// pieces are cut. After Stalled it is left behind if it keeps another waiting.
	Lagging = time.Second
	Stalled = 5 * time.Second
	// A feed's piece that takes the link no longer than LightPiece leaves at once, though that
	// triples its cost. At the default flush, it is an eighth of the link.
	LightPiece = 6 * time.Millisecond
	// BatchInterval lets files gather while a short batch is being stretched.
	BatchInterval = 800 * time.Millisecond
	// LongestYield is how long small files wait after a batch of them has held up a large one. A full
	// batch takes 4 s, so the large one keeps a fifth of the link.
	LongestYield = time.Second
	// The names of a batch are repeated once in RecentInterval, which a receiver waits for
	// twice. After RecentLifetime they are not, so that an idle watcher costs no more for ever.
	RecentInterval = 2 * time.Second
	RecentLifetime = 10 * time.Minute
	// StopGrace lets batches end that have all but arrived, so that they are not sent twice.
	StopGrace = 5 * time.Second
)

// Rest returns how long a destination rests, after it has rested for last and failed again.
func Rest(last time.Duration) time.Duration { return min(max(2*last, FirstRest), LongestRest) }
