package feedback

import (
	"math/rand/v2"
	"net"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

const (
	probeTime = 10 * time.Millisecond
	spread    = 50 * time.Millisecond
)

// A bench puts probes to an Answerer, as a sender would: 100 datagrams apart.
type bench struct {
	*testing.T
	answerer *Answerer
	start    time.Time
	clock    time.Duration // the sender's
	sent     uint64
	missed   int64
	answers  []body.Answer
}

func newBench(t *testing.T) *bench {
	b := &bench{T: t, start: time.Unix(1e9, 0)}
	b.answerer = New(Options{
		Timers: Timers{LongestWindow: time.Second, Repeat: time.Second, Silence: time.Minute, Forget: time.Minute},
		Random: rand.New(rand.NewPCG(1, 1)),
		Reply:  b.reply,
	}, b.start)
	return b
}

func (b *bench) reply(_ net.Addr, datagram []byte) error {
	packet, _, err := packetio.Parse(datagram, packetio.Standard)
	if err != nil {
		b.Fatal(err)
	}
	answer, err := body.ParseAnswer(packet)
	if err != nil {
		b.Fatal(err)
	}
	b.answers = append(b.answers, answer)
	return nil
}

// A stretch is so many probes, each of which waits so long and comes after so many losses.
type stretch struct {
	probe  body.Probe
	probes int
	wait   time.Duration
	lost   int64
}

// run returns the answers to a stretch.
func (b *bench) run(s stretch) []body.Answer {
	b.answers = nil
	for range s.probes {
		b.clock += probeTime
		b.sent += 100
		b.missed += s.lost
		announced := body.Announcement{Run: 1, Sent: b.sent, Left: time.Hour, Probe: s.probe}
		announced.Question.Patience = time.Minute
		announced.Probe.Clock = b.clock
		announced.Probe.Spread = spread
		datagram := packetio.Standard.Append(nil, packetio.SetID{1}, body.TypeAnnouncement, announced.Encode())
		packet, _, err := packetio.Parse(datagram, packetio.Standard)
		if err != nil {
			b.Fatal(err)
		}
		now := b.start.Add(b.clock + s.wait)
		b.answerer.Question(packet, announced, nil, Need{Missed: b.missed}, now)
		b.answerer.Send(now, func(Topic) Verdict { return Verdict{} })
	}
	return b.answers
}

func (b *bench) us() body.Names { return body.NamesOf([]uint64{b.answerer.id}) }

// watchful is a probe of a sender that goes by another receiver.
var watchful = body.Probe{Every: time.Minute, Wait: 10 * time.Millisecond, Loss: 0.1}

func TestNamedReceiverAnswersEveryProbeAtOnce(t *testing.T) {
	b := newBench(t)
	answers := b.run(stretch{probe: body.Probe{Named: b.us()}, probes: 5, lost: 3})
	if len(answers) != 5 {
		t.Fatalf("%d answers", len(answers))
	}
	last := answers[4]
	if last.Heard != 500 || last.Missed != 15 || last.Held != 0 || last.Arrived-answers[3].Arrived != probeTime {
		t.Errorf("the last is %+v, after %+v", last, answers[3])
	}
}

func TestOthersAnswerOnlyAsOftenAsAsked(t *testing.T) {
	answers := newBench(t).run(stretch{probe: body.Probe{Every: time.Second}, probes: 400})
	if len(answers) < 4 || len(answers) > 5 {
		t.Errorf("%d answers in 4 s", len(answers))
	}
}

func TestOnlyAnOverrunReceiverSpeaksUp(t *testing.T) {
	for name, c := range map[string]struct {
		stretch
		isOverrun bool
	}{
		"a short queue":   {stretch{probes: 50, wait: 8 * time.Millisecond}, false},
		"allowed loss":    {stretch{probes: 50, lost: 9}, false},
		"a stall":         {stretch{probes: 2, wait: 15 * time.Millisecond}, false},
		"a burst of loss": {stretch{probes: 1, lost: 20}, false},
		"a long queue":    {stretch{probes: 50, wait: 15 * time.Millisecond}, true},
		"heavy loss":      {stretch{probes: 50, lost: 30}, true},
	} {
		b := newBench(t)
		b.run(stretch{probe: watchful, probes: 10})
		c.probe = watchful
		answers := b.run(c.stretch)
		if !c.isOverrun {
			answers = append(answers, b.run(stretch{probe: watchful, probes: 20})...)
		}
		// In half a second, it says so no more than three times.
		if spoke := len(answers) > 0 && answers[0].IsOverrun; spoke != c.isOverrun || len(answers) > 3 {
			t.Errorf("%s: %+v", name, answers)
		}
	}
}

func TestRollCallIsAnsweredUntilTheAnswerIsHeard(t *testing.T) {
	b := newBench(t)
	if answers := b.run(stretch{probe: body.Probe{CallsOneIn: 1}, probes: 40}); len(answers) < 2 || len(answers) > 4 {
		t.Errorf("%d answers to a sender that hears none", len(answers))
	}
	b.run(stretch{probe: body.Probe{CallsOneIn: 1, Heard: b.us()}, probes: 1})
	if answers := b.run(stretch{probe: body.Probe{CallsOneIn: 1}, probes: 40}); len(answers) > 0 {
		t.Errorf("%d answers after it was heard", len(answers))
	}
}

func TestRollCallMayBeForASample(t *testing.T) {
	for id, isCalled := range map[uint64]bool{70: true, 71: false} {
		b := newBench(t)
		b.answerer.id = id
		if answers := b.run(stretch{probe: body.Probe{CallsOneIn: 7}, probes: 10}); len(answers) > 0 != isCalled {
			t.Errorf("receiver %d gave %d answers", id, len(answers))
		}
	}
}

func TestLastWordIsSaidAlsoToASenderThatHasLongBeenSilent(t *testing.T) {
	b := newBench(t)
	b.answerer.options.Timers.Silence = time.Second
	b.answerer.options.Timers.LongestLinger = time.Minute
	b.run(stretch{probe: watchful, probes: 1})
	confirmed := func(Topic) Verdict { return Verdict{Status: body.Confirmed} }

	now := b.start.Add(10 * time.Second)
	due := b.answerer.Send(now, confirmed)
	if !b.answerer.IsAwaited(now) {
		t.Error("it may go before it has confirmed")
	}
	b.answerer.Send(due, confirmed)
	if len(b.answers) != 1 || b.answerer.IsAwaited(due) {
		t.Errorf("it has said %+v, or stays", b.answers)
	}
}

func TestSpareCoversTheLossOfTheRepair(t *testing.T) {
	for _, c := range []struct {
		stripes int
		loss    float64
		want    uint64
	}{{1, 0, 1}, {160, 0, 11}, {160, 0.01, 11}, {400, 0.2, 121}, {300, 0.9, 121}} {
		if got := spareFor(c.stripes, c.loss); got != c.want {
			t.Errorf("%d stripes at %g loss: %d spare, want %d", c.stripes, c.loss, got, c.want)
		}
	}
}
