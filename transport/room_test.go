package transport

import (
	"bytes"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/overload"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func isNear(got, want, tolerance float64) bool { return math.Abs(got-want) <= tolerance }

func TestSenderFollowsItsReceiver(t *testing.T) {
	const rate, size, loss = 2e6, 1 << 20, 0.1
	for name, prepare := range map[string]func(*lab) Endpoint{
		"a found rate": func(l *lab) Endpoint { return l.toGroup() },
		"a fixed rate": func(l *lab) Endpoint {
			l.sender.Rate = rate
			return l.toGroup()
		},
		"an old receiver": func(l *lab) Endpoint {
			l.listenAt = Conn(oldConn{l.in}, nil)
			return l.toGroup()
		},
	} {
		simulate(t, 1, narrow(rate, loss), func(l *lab) {
			l.sender.Confirm = 1
			l.receiver.Feedback = true
			to := prepare(l)
			var held float64
			l.receiver.OnEvent = nil
			var left []time.Time // the ends that were foretold
			l.sender.OnEvent = func(e Event) {
				l.record(e)
				p, isProgress := e.(Progress)
				if isProgress && p.Left >= 0 {
					left = append(left, time.Now().Add(p.Left))
				}
				if isProgress && p.Done >= p.Total {
					l.Errorf("%s: %+v before the end", name, p)
				}
				if s, ok := e.(PeerStatus); ok && s.State == PeerReceiving {
					held = s.Done
				}
			}
			wait, _ := l.receive()
			l.must(l.sender.Send(l.Context(), FS(oneFile(size)), to))
			end := time.Now()
			l.must(wait())

			statuses := eventsOf[PeerStatus](l)
			first, middle, last := statuses[0], statuses[len(statuses)/2], statuses[len(statuses)-1]
			isFound := l.sender.Rate == 0
			if first.Previous != "" || first.Address != receiverHost.String() || first.Done > 0.05 || held < 0.6 {
				l.Errorf("%s: the first is %+v, and the last share %v", name, first, held)
			}
			if !isNear(middle.Done, 0.5, 0.25) || !isNear(middle.Loss, loss, 0.06) || middle.SetsPace != isFound {
				l.Errorf("%s: midway %+v", name, middle)
			}
			sent := only[Sent](l)
			if last.State != PeerConfirmed || last.Done != 1 || last.Set != sent.Set || len(statuses) > 10 {
				l.Errorf("%s: the last of %d is %+v", name, len(statuses), last)
			}
			if isFound && !isNear(sent.Rate, rate, rate/6) || !isFound && sent.Rate != 0 {
				l.Errorf("%s: %+v", name, sent)
			}
			if off := end.Sub(left[len(left)/2]).Abs(); off > sent.Duration/8 {
				l.Errorf("%s: midway, the time left was off by %v of %v", name, off, sent.Duration)
			}
		})
	}
}

func TestPipeOverQUICHasOneReceiverThatConfirmsOnce(t *testing.T) {
	simulate(t, 1, narrow(2e6, 0), func(l *lab) {
		to := l.overQUIC()
		wait, _ := l.receive()
		l.must(l.sender.Send(l.Context(), Pipe(bytes.NewReader(testtree.Bytes(1, 600_000))), to), wait())
		sent := only[Sent](l)
		statuses := eventsOf[PeerStatus](l)
		confirmed := slices.IndexFunc(statuses, func(s PeerStatus) bool { return s.State == PeerConfirmed })
		isUnderWay := func(s PeerStatus) bool { return s.Done > 0.1 && s.Done < 0.9 && s.Set == sent.Set }
		if confirmed != len(statuses)-1 || !slices.ContainsFunc(statuses, isUnderWay) || !isNear(sent.Rate, 2e6, 1e6) {
			l.Errorf("got %+v, and %+v", statuses, sent)
		}
	})
}

func TestSlowReceiverIsNamed(t *testing.T) {
	tree := oneFile(1 << 20)
	for least, isNamed := range map[float64]func(PeerStatus) bool{
		0:   func(s PeerStatus) bool { return s.SetsPace && s.Done > 0.3 },
		4e6: func(s PeerStatus) bool { return s.State == PeerSlow },
	} {
		simulate(t, 1, narrow(8e6, 0), func(l *lab) {
			l.network.SetLink(senderHost, host(1), narrow(2e6, 0))
			wait := l.crowd(2, tree)
			l.sender.Confirm = 2
			l.sender.MinRate = least
			l.must(l.send(FS(tree)))
			wait()
			named := map[string]bool{}
			for _, s := range eventsOf[PeerStatus](l) {
				if isNamed(s) {
					named[s.Address] = true
				}
			}
			if len(named) != 1 || !named[host(1).String()] {
				l.Errorf("with the least rate %v: %v", least, named)
			}
		})
	}
}

func TestBothEndsSayWhenMostOfAFixedRateIsLost(t *testing.T) {
	testtree.SkipIfShort(t)
	const sending, arriving = 9e6, 2e6
	tree := oneFile(3 << 19)
	outage := narrow(2*sending, 0.01)
	outage.Outages = []simnet.Outage{{Start: 100 * time.Millisecond, Length: time.Second}}
	for name, c := range map[string]struct {
		link    simnet.Link
		prepare func(*lab)
		want    []string // the receivers that are named; "" by the receiver itself
	}{
		"one way": {link: narrow(arriving, 0), prepare: func(*lab) {}, want: []string{""}},
		"confirmed": {
			link:    narrow(arriving, 0),
			prepare: func(l *lab) { l.sender.Confirm = 1 },
			want:    []string{"", receiverHost.String()},
		},
		"an outage": {link: outage, prepare: func(l *lab) { l.sender.Confirm = 1 }},
		"a planned loss": {link: simnet.Link{Loss: 0.56}, prepare: func(l *lab) {
			l.sender.Protection = Survive(0.5, 0)
		}},
		"passed over": {link: narrow(arriving, 0), prepare: func(l *lab) {
			l.network.SetLink(senderHost, host(0), narrow(2*sending, 0))
			l.crowd(1, tree)
			l.sender.Confirm = 2
			l.sender.Rate = 0
			l.sender.MinRate = 2 * arriving
			l.sender.MaxRate = sending
		}},
	} {
		simulate(t, 1, c.link, func(l *lab) {
			l.sender.Rate = sending
			l.receiver.Feedback = true
			c.prepare(l)
			start := time.Now()
			onEvent := func(e Event) {
				l.record(e)
				if w, ok := e.(Warning); ok && time.Since(start) > 3*time.Second {
					l.Errorf("%s: after %v: %s", name, time.Since(start), w.Message)
				}
			}
			l.sender.OnEvent = onEvent
			l.receiver.OnEvent = onEvent
			wait, _ := l.receive()
			l.must(l.send(FS(tree)))
			_ = wait() // one way, it is incomplete

			var got []string
			for _, w := range eventsOf[Warning](l) {
				e, ok := errors.AsType[*overload.Error](w.Err)
				if !ok || !isNear(e.Sent, sending, sending/8) || !isNear(e.Arriving, arriving, arriving/8) {
					l.Fatalf("%s: got %q", name, w.Message)
				}
				got = append(got, e.Receiver)
			}
			if slices.Sort(got); !slices.Equal(got, c.want) {
				l.Errorf("%s: got %q", name, got)
			}
		})
	}
}

func TestProgressOfASendThatIsResumedCountsOnlyWhatIsLacking(t *testing.T) {
	const size = 1 << 20
	in := onDisk(t, oneFile(size))
	simulate(t, 1, simnet.Link{Loss: 0.2}, func(l *lab) {
		l.receiver.Feedback = true
		l.receiver.Once = false
		l.receiver.OnEvent = nil
		l.receive()
		l.sender.Rate = 1e6
		l.sender.Protection = Redundancy(0.01)
		l.must(l.send(in))

		l.network.SetLink(senderHost, receiverHost, simnet.Link{})
		l.events = nil
		l.sender.Confirm = 1
		l.must(l.send(in))
		all := eventsOf[Progress](l)
		sent := only[Sent](l)
		middle := all[len(all)/2]
		if sent.WireBytes > size/2 || !isNear(float64(middle.Total), float64(sent.WireBytes), size/10) {
			l.Errorf("midway %+v, of %+v", middle, sent)
		}
		if second := eventsOf[PeerStatus](l)[1]; second.Done < 0.8 {
			l.Errorf("got %+v", second)
		}
	})
}

func TestReceiverThatFallsSilentIsNamedUntilItIsBack(t *testing.T) {
	link := narrow(2e6, 0)
	link.Outages = []simnet.Outage{{Start: time.Second, Length: 10 * time.Second}}
	simulate(t, 1, link, func(l *lab) {
		l.sender.Confirm = 1
		l.receiver.Feedback = true
		l.must(l.transfer(FS(oneFile(1 << 19))))
		var states []PeerState
		for _, s := range eventsOf[PeerStatus](l) {
			if s.State != s.Previous && s.State != PeerVerifying {
				states = append(states, s.State)
			}
		}
		if !slices.Equal(states, []PeerState{PeerReceiving, PeerSilent, PeerReceiving, PeerConfirmed}) {
			l.Errorf("got %v", states)
		}
	})
}
