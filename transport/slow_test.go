package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func radio(rate float64) simnet.Link {
	return simnet.Link{Loss: 0.05, Rate: rate, MTU: 576, Delay: 50 * time.Millisecond}
}

func (l *lab) expectNoTrouble() {
	l.Helper()
	if n := len(eventsOf[LinkDown](l)) + len(eventsOf[Incomplete](l)) + len(eventsOf[Missed](l)) + len(eventsOf[Warning](l)); n > 0 {
		l.Errorf("got %+v, %+v, %+v and %+v", eventsOf[LinkDown](l), eventsOf[Incomplete](l), eventsOf[Missed](l), eventsOf[Warning](l))
	}
}

func TestIdleSeriesTakesLittleOfASlowLink(t *testing.T) {
	t.Parallel()
	const rate = 9600
	series := map[string]func(context.Context, *lab) error{
		"folder": func(ctx context.Context, l *lab) error {
			dir := l.TempDir()
			l.must(testtree.Write(dir, fstest.MapFS{"a file with a long name": testtree.File(1, 10)}))
			return l.sender.watch(ctx, replayable(), Folder{Dir: dir}, l.toGroup())
		},
		"pipe": func(ctx context.Context, l *lab) error {
			r, w := io.Pipe()
			defer w.Close()
			go func() { _, _ = w.Write([]byte("start")) }()
			return l.sender.Send(ctx, Pipe(r), l.toGroup())
		},
		"feed": func(ctx context.Context, l *lab) error {
			return l.sender.Send(ctx, Feed(make(chan []byte)), l.toGroup())
		},
	}
	for name, send := range series {
		for _, heartbeat := range []time.Duration{0, time.Minute, -1} {
			t.Run(fmt.Sprint(name, heartbeat), func(t *testing.T) {
				simulate(t, 1, radio(rate), func(l *lab) {
					l.sender.Rate = rate
					l.sender.MTU = 576
					l.sender.Identity = alice
					l.sender.Heartbeat = heartbeat
					l.receiver.Once = false
					l.receiver.OnMessage = func(Message) error { return nil }
					l.receive()
					l.inBackground(func(ctx context.Context) error { return send(ctx, l) })
					time.Sleep(30 * time.Second)
					before := l.network.Stats(senderHost, receiverHost).SentBytes
					const idle = 5 * time.Minute
					time.Sleep(idle)
					share := float64(l.network.Stats(senderHost, receiverHost).SentBytes-before) * 8 / idle.Seconds() / rate
					if share > 0.04 || (share == 0) != (heartbeat < 0) {
						l.Errorf("it takes %.3f of the link", share)
					}
					l.expectNoTrouble()

					l.setLink(simnet.Link{Loss: 1})
					time.Sleep(10 * time.Minute)
					if isNoticed := len(eventsOf[LinkDown](l)) == 1; isNoticed != (heartbeat >= 0) {
						l.Errorf("got %+v", eventsOf[LinkDown](l))
					}
				})
			})
		}
	}
}

func TestTransfersCrossASlowLinkInPeace(t *testing.T) {
	t.Parallel()
	for _, rate := range []float64{300, 1200, 9600} {
		for _, size := range []int{0, 200, 1000, 20_000} {
			for _, confirm := range []int{0, 1} {
				t.Run(fmt.Sprint(rate, size, confirm), func(t *testing.T) {
					simulate(t, uint64(size), radio(rate), func(l *lab) {
						l.sender.Rate = rate
						l.sender.MTU = 576
						l.sender.Confirm = confirm
						l.receiver.Feedback = true
						want := oneFile(size)
						l.must(l.transfer(FS(want)))
						l.expect(want)
						l.expectNoTrouble()
						plan, sent := only[Plan](l), only[Sent](l)
						if confirm == 0 && (sent.WireBytes > plan.WireBytes || (sent.Duration-plan.Duration).Abs() > plan.Duration/5) {
							l.Errorf("planned %+v, and sent %+v", plan, sent)
						}
						if size == 200 && sent.WireBytes > 6000 && confirm == 0 {
							l.Errorf("it cost %d bytes", sent.WireBytes)
						}
					})
				})
			}
		}
	}
}

// With no other loss, the outage that a tiny transfer is planned for leaves enough of its copies for that loss.
func TestTinyTransferOutlastsAnOutageAnywhere(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		rate float64
		mtu  int
	}{{1200, 576}, {64e3, 576}, {90e6, 576}, {90e6, 1500}} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.sender.Rate = c.rate
			l.sender.MTU = c.mtu
			var starts, ends []time.Time
			l.capture(FS(oneFile(200)), func(datagram []byte) {
				starts = append(starts, time.Now())
				ends = append(ends, time.Now().Add(time.Duration(float64(len(datagram)+28)*8/c.rate*float64(time.Second))))
			})
			const leastCopies = 4 // of one datagram: all but one are lost in 1.25 of 10,000 runs
			each := map[int]int{576: 3, 1500: 1}[c.mtu]
			if len(starts)%each != 0 || len(starts)/each < leastCopies {
				l.Errorf("%+v: %d datagrams left", c, len(starts))
			}
			for i := range len(starts) - each {
				if apart := starts[i+each].Sub(ends[i]); apart < 200*time.Millisecond {
					l.Errorf("%+v: datagram %d is only %v from its copy", c, i, apart)
				}
			}
		})
	}
}

func TestHeavyLossIsPlannedInRounds(t *testing.T) {
	testtree.SkipIfShort(t)
	t.Parallel()
	for _, c := range []struct {
		loss     float64
		size     int
		mostWire float64
	}{{0.6, 5e6, 3.3}, {0.9, 300_000, 16}, {0.55, 21_001_500, 3}} {
		link := simnet.Link{Loss: c.loss, Outages: []simnet.Outage{{Start: 5 * time.Second, Length: 200 * time.Millisecond}}}
		simulate(t, 1, link, func(l *lab) {
			l.sender.Protection = Survive(c.loss, AutoOutage)
			want := oneFile(c.size)
			l.must(l.transfer(FS(want)))
			l.expect(want)
			plan, sent := only[Plan](l), only[Sent](l)
			if plan.Rounds < 2 || float64(sent.WireBytes) > c.mostWire*float64(c.size) || sent.Datagrams != plan.Datagrams {
				l.Errorf("planned %+v, and sent %+v", plan, sent)
			}
		})
	}
}

// A noisyLine changes or loses one byte in so many, and carries a few at a time.
type noisyLine struct {
	to     io.Writer
	random *rand.Rand
}

func (n noisyLine) Write(p []byte) (int, error) {
	const oneIn = 60_000
	var carried []byte
	for _, b := range p {
		switch n.random.IntN(2 * oneIn) {
		case 0:
		case 1:
			carried = append(carried, ^b)
		default:
			carried = append(carried, b)
		}
	}
	for len(carried) > 0 {
		part := carried[:min(len(carried), 1+n.random.IntN(100))]
		if _, err := n.to.Write(part); err != nil {
			return 0, err
		}
		carried = carried[len(part):]
	}
	return len(p), nil
}

func TestAnyWriterAndReaderAreALink(t *testing.T) {
	t.Parallel()
	for _, secret := range [][]byte{nil, bytes.Repeat([]byte{1}, 32)} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			r, w := io.Pipe()
			line := noisyLine{to: w, random: rand.New(rand.NewPCG(1, 2))}
			l.sender.Rate = 92_000
			l.sender.Secret = secret
			l.receiver.Secret = secret
			l.receiver.Once = false
			var messages int
			l.receiver.OnMessage = func(Message) error {
				messages++
				return nil
			}
			got := l.collect()
			l.listenAt = Reader(r)
			wait, _ := l.receive()

			_, err := line.Write(bytes.Repeat([]byte("noise"), 2000))
			want := fstest.MapFS{"large": testtree.File(1, 300_000)}
			l.must(err, l.sender.Send(l.Context(), FS(want), Writer(line)))
			want["small"] = &fstest.MapFile{Data: []byte("hello")}
			l.must(l.sender.Send(l.Context(), Bytes("small", want["small"].Data), Writer(line)))
			feed := make(chan []byte, 3)
			for range cap(feed) {
				feed <- []byte("message")
			}
			close(feed)
			l.must(l.sender.Send(l.Context(), Feed(feed), Writer(line)), w.Close(), wait())
			l.expectFiles(got, want)
			l.expectNoTrouble()
			if messages != 3 || eventsOf[Complete](l)[0].BlocksRepaired == 0 {
				l.Errorf("got %d messages and %+v", messages, eventsOf[Complete](l))
			}
		})
	}
}

func TestLineThatFallsSilentEndsItsTransfer(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var wire bytes.Buffer
		l.must(l.sender.Send(l.Context(), FS(oneFile(100_000)), Writer(&wire)))
		r, w := io.Pipe()
		defer w.Close()
		l.listenAt = Reader(r)
		wait, _ := l.receive()
		_, err := w.Write(wire.Bytes()[:50_000])
		if l.must(err); !errors.Is(wait(), ErrIncomplete) {
			l.Errorf("got %+v", eventsOf[Event](l))
		}
		if err := l.sender.Send(l.Context(), Bytes("a", nil), Reader(r)); !errors.Is(err, ErrSettings) {
			l.Errorf("got %v", err)
		}
	})
}
