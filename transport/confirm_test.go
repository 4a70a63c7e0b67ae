package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

func host(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 1, byte(i)}) }

// crowd starts receivers that answer. Its result waits for them, checks their
// files, and says how long each took.
func (l *lab) crowd(n int, want fstest.MapFS) (wait func() []time.Duration) {
	var wg sync.WaitGroup
	start, took := time.Now(), make([]time.Duration, n)
	l.Cleanup(wg.Wait)
	for i := range n {
		c := l.listen(host(i))
		l.must(c.Join(group.Addr()))
		r := Receiver{Out: l.TempDir(), Once: true, Feedback: true, OnEvent: func(e Event) {
			if _, ok := e.(Complete); ok {
				took[i] = time.Since(start)
			}
		}}
		wg.Go(func() {
			if err := errors.Join(r.Receive(l.Context(), Conn(c, nil)), testtree.Diff(want, os.DirFS(r.Out))); err != nil {
				l.Errorf("receiver %d: %v", i, err)
			}
		})
	}
	return func() []time.Duration {
		wg.Wait()
		return took
	}
}

func TestCrowdConfirmsCheaply(t *testing.T) {
	testtree.SkipIfShort(t)
	const n, size = 30, 1 << 20
	tree := oneFile(size)
	simulate(t, 1, simnet.Link{Loss: 0.05, Delay: 5 * time.Millisecond}, func(l *lab) {
		wait := l.crowd(n, tree)
		l.sender.Confirm = n
		l.must(l.send(FS(tree)))
		wait()
		var answers int64
		for i := range n {
			answers += l.network.Stats(host(i), senderHost).Sent
		}
		if sent := only[Sent](l); sent.Confirmed() != n || sent.WireBytes > size*122/100 || answers > 3*n+sent.Datagrams/10 {
			l.Errorf("%d confirmed, for %d bytes and %d answers", sent.Confirmed(), sent.WireBytes, answers)
		}
	})
}

func TestRepairOfEveryPartOverABadWayBack(t *testing.T) {
	testtree.SkipIfShort(t)
	for seed, tree := range []fstest.MapFS{{}, oneFile(0), oneFile(1000), testtree.Small(300), testtree.Small(301)} {
		simulate(t, uint64(seed), simnet.Link{Loss: 0.3, Duplicate: 0.3, Delay: 20 * time.Millisecond, Jitter: 20 * time.Millisecond}, func(l *lab) {
			wait := l.crowd(3, tree)
			l.sender.Confirm, l.sender.Dialect = 3, dialects[seed%2]
			l.must(l.send(FS(tree)))
			if wait(); only[Sent](l).Confirmed() != 3 {
				l.Errorf("got %+v", only[Sent](l))
			}
		})
	}
}

// This one misses Data and every row that the others asked for, and needs the cycle to start again.
func TestPausedReceiverSlowsNoOther(t *testing.T) {
	tree := oneFile(1024 * 1344)
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		l.network.SetLink(senderHost, host(0), simnet.Link{Loss: 0.05, Outages: []simnet.Outage{{Length: 30 * time.Second}}})
		wait := l.crowd(3, tree)
		l.sender.Confirm, l.sender.Wait = 3, 10*time.Millisecond
		l.must(l.send(FS(tree)))
		if took := wait(); took[0] < 30*time.Second || max(took[1], took[2]) > time.Second/2 {
			l.Errorf("the receivers took %v", took)
		}
	})
}

func TestMissingReceiverTimesOutAndStrangersChangeNothing(t *testing.T) {
	tree := oneFile(300_000)
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		wait := l.crowd(2, tree)
		silent, _ := l.receive() // it may not answer
		l.sender.Confirm, l.sender.Timeout = 3, 10*time.Second
		stranger := l.listen(host(99))
		l.sender.OnEvent = func(e Event) {
			if p, ok := e.(Progress); ok {
				for _, a := range []body.Answer{{Run: 1, Status: body.Confirmed}, {Run: 1, Wants: [2]uint64{1 << 40}}} {
					_, _ = stranger.WriteTo(packetio.Standard.Append(nil, p.Set, body.TypeAnswer, a.Encode()), l.out.LocalAddr())
				}
			}
			l.record(e)
		}
		err := l.send(FS(tree))
		wait()
		sent := only[Sent](l)
		if !errors.Is(err, ErrUnconfirmed) || len(sent.Receivers) != 2 || sent.Confirmed() != 2 || sent.Duration.Round(time.Second) != defaultWait+10*time.Second || sent.WireBytes > 420_000 {
			l.Errorf("got %v, %+v", err, sent)
		}
		if _ = silent(); l.network.Stats(receiverHost, senderHost).Sent > 0 || !strings.Contains(only[Warning](l).Message, "feedback") {
			l.Error("a receiver answered without being allowed to")
		}
	})
}

func TestRestartedReceiverConfirmsOnce(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Feedback, l.sender.Confirm, l.sender.Timeout = true, 2, 5*time.Second
		l.sender.Rate, l.sender.Protection = 90e6, Redundancy(6) // enough to receive it twice
		var wg sync.WaitGroup
		wg.Go(func() {
			for range 2 {
				if err := l.receiver.Receive(l.Context(), Conn(l.in, nil)); err != nil {
					l.Error(err)
				}
			}
		})
		err := l.send(FS(oneFile(100_000)))
		if wg.Wait(); !errors.Is(err, ErrUnconfirmed) || only[Sent](l).Confirmed() != 1 {
			l.Errorf("got %v, %+v", err, only[Sent](l))
		}
	})
}

func TestRepairIsCapped(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		greedy := l.listen(host(1))
		l.must(greedy.Join(group.Addr()))
		go func() {
			buf := make([]byte, 1500)
			for n, from, err := greedy.ReadFrom(buf); err == nil; n, from, err = greedy.ReadFrom(buf) {
				for _, p := range packetio.ParseAll(nil, [][]byte{buf[:n]}, packetio.Standard) {
					if a, err := body.ParseAnnouncement(p); err == nil && p.Type() == body.TypeAnnouncement {
						_, _ = greedy.WriteTo(p.Dialect().Append(nil, p.Set(), body.TypeAnswer, body.Answer{Run: a.Run, Wants: [2]uint64{1<<64 - 1, 9}}.Encode()), from)
					}
				}
			}
		}()
		l.sender.Confirm, l.sender.Timeout = 1, time.Second
		err := l.send(FS(oneFile(1 << 20)))
		if l.must(greedy.Close()); !errors.Is(err, ErrUnconfirmed) || only[Sent](l).WireBytes > 7<<20 {
			l.Errorf("got %v, %+v", err, only[Sent](l))
		}
	})
}

// overQUIC makes both ends trust each other, and returns the sender's endpoint.
func (l *lab) overQUIC() Endpoint {
	ours, errOurs := keys.Generate()
	theirs, errTheirs := keys.Generate()
	l.must(errOurs, errTheirs)
	l.sender.Identity, l.sender.Trust = ours, []keys.PublicKey{theirs.Public()}
	l.receiver.Identity, l.receiver.Trust = theirs, []keys.PublicKey{ours.Public()}
	l.listenAt = QUIC(l.in, nil)
	return QUIC(l.out, l.in.LocalAddr())
}

func TestQUICThroughLossAndAShrinkingPath(t *testing.T) {
	const size = 2 << 20
	tree := testtree.Small(50)
	tree["large"] = testtree.File(1, size)
	link := simnet.Link{Loss: 0.05, Delay: 5 * time.Millisecond, MTU: 1500}
	simulate(t, 1, link, func(l *lab) {
		to := l.overQUIC()
		link.MTU = 1280
		time.AfterFunc(time.Second, func() { l.setLink(link) })
		wait, _ := l.receive()
		l.must(l.sender.Send(l.Context(), FS(tree), to))
		l.expect(tree) // before the receiver has returned
		l.must(wait())
		sent, stats := only[Sent](l), l.network.Stats(senderHost, receiverHost)
		if sent.Confirmed() != 1 || stats.SentBytes > size*13/10 || stats.TooLarge > 0 || !strings.Contains(only[Warning](l).Message, "throttling") {
			l.Errorf("got %+v; the link saw %+v", sent, stats)
		}
	})
}

func TestQUICGoesOnAfterABreak(t *testing.T) {
	const size = 2 << 20
	tree := oneFile(size)
	link := simnet.Link{Delay: 5 * time.Millisecond}
	for _, restart := range []bool{false, true} {
		simulate(t, 1, link, func(l *lab) {
			to := l.overQUIC()
			l.sender.Rate = 10e6
			sent := make(chan error)
			wait, stop := l.receive()
			go func() { sent <- l.sender.Send(l.Context(), FS(tree), to) }()
			if time.Sleep(time.Second); restart {
				if err := stop(); !errors.Is(err, context.Canceled) {
					l.Error(err)
				}
				wait, _ = l.receive()
			} else {
				l.setLink(simnet.Link{Delay: link.Delay, Outages: []simnet.Outage{{Length: 20 * time.Second}}})
			}
			l.must(<-sent, wait())
			l.expect(tree)
			if bytes := only[Sent](l).WireBytes; bytes > size*13/10 || !strings.Contains(eventsOf[Warning](l)[len(eventsOf[Warning](l))-1].Message, "10.0.0.2") {
				l.Errorf("restart %v: %d bytes were sent; warnings: %v", restart, bytes, eventsOf[Warning](l))
			}
		})
	}
}

func TestQUICKeys(t *testing.T) {
	for _, senderIsUntrusted := range []bool{false, true} {
		simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
			to, key := l.overQUIC(), l.receiver.Identity
			if senderIsUntrusted {
				key, l.receiver.Trust = l.sender.Identity, l.sender.Trust
			} else {
				l.sender.Trust = l.receiver.Trust
			}
			_, stop := l.receive()
			err := l.sender.Send(l.Context(), FS(oneFile(1000)), to)
			if _ = stop(); !errors.Is(err, ErrUntrusted) || !strings.Contains(err.Error(), key.String()) || senderIsUntrusted && only[Refused](l).Key != key.String() {
				l.Errorf("got %v", err)
			}
			l.expect(fstest.MapFS{})
		})
	}
}

func TestQUICFailuresAreNotSuccess(t *testing.T) {
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		to := l.overQUIC()
		l.sender.Timeout = 20 * time.Second
		if err := l.sender.Send(l.Context(), FS(oneFile(1)), to); !errors.Is(err, ErrUnconfirmed) {
			l.Errorf("with no receiver: %v", err)
		}
		l.receive()
		err := l.sender.Send(l.Context(), FS(fstest.MapFS{strings.Repeat("n", 300): {}}), to)
		if !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "too long") || eventsOf[Sent](l) != nil {
			l.Errorf("with a name that cannot be stored: %v", err)
		}
	})
}

func TestQUICServesSeveralSenders(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 500_000), "b": testtree.File(2, 500_000), "c": testtree.File(3, 500_000)}
	simulate(t, 1, simnet.Link{Loss: 0.01, Delay: 5 * time.Millisecond}, func(l *lab) {
		l.overQUIC()
		l.receiver.Once = false
		l.receive()
		var wg sync.WaitGroup
		for i, name := range []string{"a", "b", "c"} {
			to := QUIC(l.listen(host(i)), l.in.LocalAddr())
			wg.Go(func() {
				if err := l.sender.Send(l.Context(), FS(fstest.MapFS{name: tree[name]}), to); err != nil {
					l.Error(err)
				}
			})
		}
		wg.Wait()
		l.expect(tree)
	})
}

func TestSeveralDestinationsShareOneSet(t *testing.T) {
	tree := testtree.Small(200)
	simulate(t, 1, simnet.Link{Loss: 0.03, Delay: time.Millisecond}, func(l *lab) {
		quic, capture := l.overQUIC(), filepath.Join(l.TempDir(), "capture")
		l.in.Leave(group.Addr())
		l.sender.Confirm, l.sender.Timeout = 2, 10*time.Second
		wait, _ := l.receive()
		crowd := l.crowd(2, tree)
		nobody := net.UDPAddrFromAddrPort(netip.AddrPortFrom(host(200), 1))
		err := l.sender.Send(l.Context(), FS(tree), Conn(l.listen(host(100)), net.UDPAddrFromAddrPort(group)), quic, URL("file:"+capture), QUIC(l.listen(host(101)), nobody))
		if !errors.Is(err, ErrUnconfirmed) || !strings.HasPrefix(err.Error(), "quic://10.0.1.200:1: ") || strings.Contains(err.Error(), "\n") {
			l.Errorf("got %v", err)
		}
		l.must(wait())
		l.expect(tree)
		crowd()
		confirmed := map[string]int{}
		for _, sent := range eventsOf[Sent](l) {
			if confirmed[sent.To[:4]] = sent.Confirmed(); sent.Set != only[Complete](l).Set {
				l.Errorf("%s got set %v", sent.To, sent.Set)
			}
		}
		if len(confirmed) != 3 || confirmed["udp:"] != 2 || confirmed["quic"] != 1 {
			l.Errorf("the results are %v", confirmed)
		}
		l.receiver = Receiver{Out: l.TempDir()}
		l.must(l.receiver.Receive(l.Context(), URL("file:"+capture)))
		l.expect(tree)
	})
}

func TestSparseCode(t *testing.T) {
	tree := oneFile(400_000)
	for confirm := range 2 {
		simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
			l.sender.Code, l.sender.Confirm, l.receiver.Feedback = "sparse", confirm, true
			l.must(l.transfer(FS(tree)))
			l.expect(tree)
			if _, err := l.sender.Plan(l.Context(), Size(1<<30), Endpoint{}); err == nil || only[Complete](l).BlocksRepaired == 0 {
				l.Errorf("1 GiB gave %v; %+v", err, only[Complete](l))
			}
		})
	}
}
