package transport

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

var nobodyThere = net.UDPAddrFromAddrPort(netip.AddrPortFrom(host(200), 1))

// A failingDestination fails in one of the ways that must harm no other.
type failingDestination struct {
	make func(*lab) Endpoint
	want error // or nil for any
}

var failingDestinations = map[string]failingDestination{
	"a missing directory": {want: fs.ErrNotExist, make: func(l *lab) Endpoint {
		return URL("file:" + filepath.Join(l.TempDir(), "absent", "out"))
	}},
	"one that cannot be opened": {make: func(l *lab) Endpoint {
		l.sender.Interface = "no-such-interface"
		return URL("udp://127.0.0.1:9")
	}},
	"a dead interface": {make: func(l *lab) Endpoint {
		return Conn(flaky{PacketConn: l.listen(host(100)), to: time.Now().Add(time.Hour)}, nobodyThere)
	}},
	"a dead QUIC peer": {want: ErrUnconfirmed, make: func(l *lab) Endpoint {
		l.sender.Insecure = true
		return QUIC(l.listen(host(100)), nobodyThere)
	}},
	"no confirmation": {want: ErrUnconfirmed, make: func(l *lab) Endpoint {
		l.sender.Confirm, l.receiver.Feedback = 2, true
		return Conn(l.listen(host(100)), nobodyThere)
	}},
	"no confirmation from several": {want: ErrUnconfirmed, make: func(l *lab) Endpoint {
		l.sender.Confirm, l.sender.Wait, l.receiver.Feedback = 3, time.Second, true
		return Conn(l.listen(host(100)), nobodyThere)
	}},
	"a refusal": {want: ErrRefused, make: func(l *lab) Endpoint {
		l.sender.Confirm, l.receiver.Feedback = 2, true
		return Conn(l.listen(host(100)), l.scriptedReceiver(200, false, refuseAll))
	}},
}

func refuseAll(body.Announcement) (body.Answer, bool) {
	return body.Answer{Status: body.Refused, Reason: "no room"}, true
}

func (f failingDestination) check(l *lab, err error, failing Endpoint) {
	l.Helper()
	namesItAlone := err != nil && strings.HasPrefix(err.Error(), failing.String()+": ") && !strings.Contains(err.Error(), "\n")
	if !namesItAlone || f.want != nil && !errors.Is(err, f.want) {
		l.Errorf("got %v", err)
	}
}

// expectSentWithin checks that the group has got its Sent event in time.
func (l *lab) expectSentWithin(limit time.Duration) {
	l.Helper()
	if !slices.ContainsFunc(eventsOf[Sent](l), func(s Sent) bool { return s.To == l.toGroup().String() && s.Duration < limit }) {
		l.Errorf("got %+v", eventsOf[Sent](l))
	}
}

func TestFailingDestinationHoldsUpNoSend(t *testing.T) {
	tree := oneFile(100_000)
	for name, failing := range failingDestinations {
		limit := 2 * time.Second
		if name == "no confirmation from several" { // they might yet turn up in the group
			limit += defaultTimeout
		}
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{Loss: 0.02, Delay: time.Millisecond}, func(l *lab) {
				to := failing.make(l)
				wait, _ := l.receive()
				failing.check(l, l.sender.Send(l.Context(), FS(tree), to, l.toGroup()), to)
				l.must(wait())
				l.expect(tree)
				l.expectSentWithin(limit)
			})
		})
	}
}

func TestPipeLeavesAFailingDestinationBehind(t *testing.T) {
	testtree.SkipIfShort(t)
	data := testtree.Bytes(1, 1<<20) // twice what the sender can keep
	for name, failing := range failingDestinations {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{Loss: 0.02, Delay: time.Millisecond}, func(l *lab) {
				to, out := failing.make(l), l.toWriter()
				l.sender.Memory = leastMemory
				wait, _ := l.receive()
				failing.check(l, l.sender.Send(l.Context(), Pipe(bytes.NewReader(data)), to, l.toGroup()), to)
				l.must(wait())
				l.expectSentWithin(10 * time.Second)
				named := func(w Warning) bool { return strings.HasPrefix(w.Message, "going on without "+to.String()) }
				if !bytes.Equal(out.bytes(), data) || !slices.ContainsFunc(eventsOf[Warning](l), named) {
					l.Errorf("%d bytes are out; warnings: %v", len(out.bytes()), eventsOf[Warning](l))
				}
			})
		})
	}
}

func TestCarouselTriesADestinationAgain(t *testing.T) {
	tree := oneFile(50_000)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Rounds, l.sender.Timeout, l.sender.Rate = Endless, time.Second, 1e6
		late := Conn(flaky{PacketConn: l.out, to: time.Now().Add(5 * time.Second)}, net.UDPAddrFromAddrPort(group))
		wait, _ := l.receive()
		l.inBackground(func(ctx context.Context) error {
			return l.sender.Send(ctx, FS(tree), late, Conn(l.listen(host(100)), nobodyThere))
		})
		l.must(wait())
		l.expect(tree)
	})
}

func TestRefusalEndsTheWaitWhenNobodyElseCanConfirm(t *testing.T) {
	for inGroup, limit := range map[bool]time.Duration{false: 50 * time.Millisecond, true: 3 * time.Second} {
		simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
			to := Conn(l.out, l.scriptedReceiver(1, inGroup, refuseAll))
			if inGroup {
				to = l.toGroup()
			}
			l.sender.Confirm = 1
			start := time.Now()
			err := l.sender.Send(l.Context(), FS(oneFile(2<<20)), to)
			if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "no room") || time.Since(start) > limit {
				l.Errorf("group %v: got %v after %v", inGroup, err, time.Since(start))
			}
		})
	}
}

func TestRefusalInAGroupStopsNoOtherReceiver(t *testing.T) {
	tree := oneFile(1 << 20)
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		l.scriptedReceiver(1, true, refuseAll)
		l.sender.Confirm, l.sender.Rate, l.receiver.Feedback = 1, 1e6, true
		l.must(l.transfer(FS(tree)))
		l.expect(tree)
	})
}

func TestReservationInAConfirmationIsAWarning(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.scriptedReceiver(1, true, func(body.Announcement) (body.Answer, bool) {
			return body.Answer{Status: body.Confirmed, Reason: "a link was not made"}, true
		})
		l.sender.Confirm = 1
		l.must(l.send(FS(oneFile(100_000))))
		if w := only[Warning](l); !strings.Contains(w.Message, "a link was not made") {
			l.Errorf("got %+v", w)
		}
	})
}

// QUIC acknowledges what a receiver then drops, so only the send window holds the sender back.
func TestQUICSenderWaitsForASlowReceiver(t *testing.T) {
	testtree.SkipIfShort(t)
	const size = 32 << 20 // more than the window
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		to := l.overQUIC()
		l.sender.Rate = 50e6 // so that little has come when the receiver stops
		awake := make(chan struct{})
		l.receiver.OnEvent = func(e Event) {
			if _, ok := e.(Progress); ok {
				<-awake
			}
		}
		l.receive()
		stop := l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, Input{size: size, madeUp: true}, to) })
		sentBytes := func() int64 { return l.network.Stats(senderHost, receiverHost).SentBytes }

		time.Sleep(10 * time.Second)
		held := sentBytes()
		close(awake)
		for deadline := time.Now().Add(10 * time.Second); sentBytes() < held+1<<20 && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		if err := stop(); held > size*3/4 || sentBytes() < held+1<<20 {
			l.Errorf("got %v; %d bytes left while the receiver stood still, and %d in all", err, held, sentBytes())
		}
	})
}

func TestSenderStoppedInMidPipe(t *testing.T) {
	const part = 50_000
	data := testtree.Bytes(1, 10*part)
	simulate(t, 1, simnet.Link{Loss: 0.02}, func(l *lab) {
		out := l.toWriter()
		var events atomic.Int64
		l.sender.OnEvent = func(Event) { events.Add(1) }
		wait, _ := l.receive()
		stop := l.inBackground(func(ctx context.Context) error {
			return l.sender.Send(ctx, Pipe(trickle(data, part, 2*time.Second)), l.toGroup())
		})
		time.Sleep(4200 * time.Millisecond) // the third piece has just begun
		stopped := time.Now()
		sent := stop()
		before, took := events.Load(), time.Since(stopped)

		received := wait()
		if !errors.Is(sent, context.Canceled) || took > time.Second || !errors.Is(received, ErrIncomplete) || time.Since(stopped) > 5*time.Second {
			l.Errorf("the sender got %v after %v, and the receiver %v after %v", sent, took, received, time.Since(stopped))
		}
		time.Sleep(time.Minute)
		if !bytes.Equal(out.bytes(), data[:2*part]) || events.Load() != before {
			l.Errorf("%d bytes are out, and %d events came after the end", len(out.bytes()), events.Load()-before)
		}
	})
}

func TestSenderGivesOneEventAtATime(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var inside atomic.Int64
		l.sender.OnEvent = func(Event) {
			if inside.Add(1) > 1 {
				l.Error("two events at once")
			}
			time.Sleep(time.Millisecond)
			inside.Add(-1)
		}
		to := []Endpoint{l.toGroup(), Conn(l.listen(host(100)), nobodyThere)}
		piped := make(chan error)
		go func() {
			piped <- l.sender.Send(l.Context(), Pipe(trickle(make([]byte, 9000), 3000, time.Second/4)), to...)
		}()
		l.must(l.sender.Send(l.Context(), FS(oneFile(20_000)), to...), <-piped)
	})
}

func TestDestinationThatIsAnInputIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	name, alias := filepath.Join(dir, "file"), filepath.Join(t.TempDir(), "alias")
	if err := errors.Join(os.WriteFile(name, []byte("precious"), 0o600), os.Link(name, alias)); err != nil {
		t.Fatal(err)
	}
	stream, err := os.Open(name)
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Close()
	for _, in := range []Input{Paths(dir), FS(os.DirFS(dir)), Pipe(stream)} {
		err := new(Sender).Send(t.Context(), in, URL("file:"+alias))
		if content, _ := os.ReadFile(name); err == nil || string(content) != "precious" {
			t.Errorf("got %v, and the file has %d bytes", err, len(content))
		}
	}
	if err := new(Sender).Send(t.Context(), FS(oneFile(1)), URL("file:"+name), URL("file:"+alias)); !errors.Is(err, ErrSettings) {
		t.Errorf("one file under two names: got %v", err)
	}
}
