package receive

import (
	"cmp"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/feedback"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

// Every timer of the receiving side stands here.
const (
	// tickInterval is how often the loop looks at the clock.
	tickInterval = report.ProgressInterval
	// stall is a gap between ticks after which packets may still be in the socket.
	stall = 5 * tickInterval
	// checkpointInterval keeps what a kill can cost under a second.
	checkpointInterval = 800 * time.Millisecond

	// grace is how long a transfer is waited for after its announced end or its last
	// packet. Long ones get up to longestGrace more, since their end is an estimate.
	grace        = 2 * time.Second
	longestGrace = 30 * time.Second
	// finalGrace lets packets catch up that the last announcement overtook.
	finalGrace = 500 * time.Millisecond
	// longestPatience bounds the wait for a sender that asks, which may be dialling again.
	longestPatience = time.Hour
	// endlessSilence is how long an endless carousel is waited for.
	endlessSilence = time.Minute
	// pipeSilence is how long a pipe is waited for, unless there is a timeout.
	pipeSilence = 20 * time.Second
	// lineSilence is three of the largest datagrams at 1,200 baud, from a sender that is not paced.
	lineSilence = 40 * time.Second
	// feedWarningInterval keeps the pieces that are refused from flooding the log.
	feedWarningInterval = 10 * time.Second
	// namesPatience is how long a gap waits for the names of its files. A sender repeats
	// them every 2 s, so each has two chances.
	namesPatience = 5 * time.Second
	// otherImageAfter is how long an image must be silent before another takes its place. A
	// sender that asks does so at least once a second.
	otherImageAfter = 3 * time.Second
	// idleAfter is four missed heartbeats. A transfer that is silent for so long
	// gives up its place, if another needs that.
	idleAfter = time.Second

	// A refusal that may pass is tried again after a pause that doubles. To collect
	// again is cheap, and to deliver again is not.
	firstRetry           = 2 * time.Second
	longestCollectRetry  = 15 * time.Second
	longestDeliveryRetry = 10 * time.Minute
	// A killed process holds its locks until its last sync ends. They are tried so
	// often, and for so long.
	lockRetry    = 200 * time.Millisecond
	lockPatience = time.Minute
	// pipeLockPatience is the same for pipes, which must be known before a packet is taken.
	pipeLockPatience = 3 * time.Second

	// A receiver that wants one transfer hears out the rest of its send, lest the
	// next receiver take that for another: up to shortTail in any case, and up to
	// longestTail if the rest would do to deliver it again. tailSlack is for a
	// last announcement that is late or lost.
	shortTail   = 2 * time.Second
	longestTail = time.Minute
	tailSlack   = 50 * time.Millisecond

	// shortestSilence is twelve missed heartbeats, after which the link counts as
	// down. On a slow link it takes silentGaps of its usual gaps, each up to longestGap.
	shortestSilence = 3 * time.Second
	silentGaps      = 8
	longestGap      = time.Minute
	// A sender that announces slow heartbeats or datagrams may lose missedBeats in a row before
	// the link is down, and patientBeats before its series is given up or its names are.
	missedBeats, patientBeats = 4, 10
	// silenceBegins tells a silence from the gap between two packets.
	silenceBegins = time.Second
	// rejoinAfter is well within the minutes after which a switch forgets a member.
	rejoinAfter = 10 * time.Second
	// rejoinEffect is how soon a switch that had forgotten us brings traffic again.
	rejoinEffect = 300 * time.Millisecond
	// forgetOrphansAfter is how long a quiet link keeps packets that nobody announced.
	forgetOrphansAfter = 10 * time.Minute

	// The first sweep waits a moment, in which a transfer can be resumed. Then there
	// are sweepsPerKeep in the time that a transfer is kept.
	firstSweep    = time.Second
	rarestSweep   = time.Hour
	sweepsPerKeep = 4

	// WriterPatience is how long a receiver that is stopped waits for a Write.
	WriterPatience = 3 * time.Second
)

var feedbackTimers = feedback.Timers{
	LongestWindow: 5 * time.Second,        // a sender asks for 2 s at the most
	Repeat:        500 * time.Millisecond, // two of a sender's questions
	Silence:       grace,
	LongestLinger: 15 * time.Second, // thirty answers, of which one would have arrived
	Forget:        time.Minute,      // a sender's default patience
}

func namesPatienceFor(c transfer.Claim) time.Duration {
	const longest = 10 * time.Minute // after which they are no longer repeated
	if c.Beat == body.Endless {
		return namesPatience
	}
	return min(max(namesPatience, c.Silence(patientBeats)), longest)
}

// pipePatience takes the silence that the sender's heartbeats allow for.
func (s Settings) pipePatience(announced time.Duration) time.Duration {
	return cmp.Or(s.Timeout, max(pipeSilence, announced))
}

func (s Settings) transferTimers() transfer.Timers {
	return transfer.Timers{
		Grace:           grace,
		LongestGrace:    longestGrace,
		FinalGrace:      finalGrace,
		LongestPatience: longestPatience,
		EndlessSilence:  endlessSilence,
		PieceSilence:    s.pipePatience(0),
		LineSilence:     lineSilence,
	}
}
