package transport

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func shareLost(l Losses) float64 { return float64(l.LinkLosses) / float64(max(l.Datagrams, 1)) }

func TestLossFigureIsTheLinks(t *testing.T) {
	testtree.SkipIfShort(t)
	for name, c := range map[string]struct {
		link simnet.Link
		mtu  int
	}{
		"duplicates":      {link: simnet.Link{Loss: 0.2, Duplicate: 0.5}},
		"late duplicates": {link: simnet.Link{Loss: 0.2, Duplicate: 0.5, Jitter: 10 * time.Millisecond}},
		"only duplicates": {link: simnet.Link{Duplicate: 1}},
		"a small MTU":     {link: simnet.Link{Loss: 0.2}, mtu: 576},
	} {
		simulate(t, 1, c.link, func(l *lab) {
			l.sender.MTU = c.mtu
			l.sender.Protection = Survive(0.25, 0)
			l.must(l.transfer(FS(oneFile(3 << 20))))
			if got := only[Complete](l).Losses; math.Abs(shareLost(got)-c.link.Loss) > 0.03 {
				l.Errorf("%s: got %+v", name, got)
			}
		})
	}
}

func TestLosslessLinkShowsNoLoss(t *testing.T) {
	for _, mtu := range []int{576, 1500} {
		for _, in := range []Input{FS(oneFile(200)), FS(oneFile(30_000)), FS(testtree.Small(100))} {
			simulate(t, 1, simnet.Link{}, func(l *lab) {
				l.sender.MTU = mtu
				l.must(l.transfer(in))
				if got := only[Complete](l).Losses; got.LinkLosses != 0 || got.Datagrams == 0 {
					l.Errorf("MTU %d: got %+v", mtu, got)
				}
			})
		}
	}
}

func TestJoiningLateIsNoLossButADarkStartIs(t *testing.T) {
	testtree.SkipIfShort(t)
	in := FS(oneFile(1 << 20))
	for _, joinAfter := range []time.Duration{100 * time.Millisecond, time.Second, time.Minute} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.sender.Rate = 4e6
			l.sender.Rounds = Endless
			l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, in, l.toGroup()) })
			time.Sleep(joinAfter)
			wait, _ := l.join()
			l.must(wait())
			if got := only[Complete](l).Losses; got.LinkLosses != 0 || got.Datagrams < 256 {
				l.Errorf("after %v: got %+v", joinAfter, got)
			}
		})
	}
	simulate(t, 1, simnet.Link{Outages: []simnet.Outage{{Length: 1150 * time.Millisecond}}}, func(l *lab) {
		wait, _ := l.receive()
		time.Sleep(time.Second)
		l.must(l.send(in), wait())
		if got := only[Complete](l).Losses; math.Abs(shareLost(got)-0.15) > 0.03 {
			l.Errorf("after a dark start: got %+v", got)
		}
	})
}

func TestOutageIsToldFromRandomLoss(t *testing.T) {
	testtree.SkipIfShort(t)
	const length = 700 * time.Millisecond
	for name, c := range map[string]struct {
		link simnet.Link
		want time.Duration
	}{
		"in the middle":   {simnet.Link{Loss: 0.02, Outages: []simnet.Outage{{Start: 1500 * time.Millisecond, Length: length}}}, length},
		"at the start":    {simnet.Link{Outages: []simnet.Outage{{Start: time.Second, Length: length}}}, length},
		"heavy loss":      {simnet.Link{Loss: 0.45}, 0},
		"bursts of a few": {simnet.Link{Loss: 0.3, Burst: 4}, 0},
	} {
		simulate(t, 1, c.link, func(l *lab) {
			l.sender.Rate = 20e6
			wait, _ := l.receive()
			time.Sleep(time.Second)
			l.must(l.send(FS(oneFile(4 << 20))))
			err := wait()
			e := only[Incomplete](l)
			if !errors.Is(err, ErrIncomplete) || (e.Outage-c.want).Abs() > length/10 {
				l.Errorf("%s: got %v, and an outage of %v", name, err, e.Outage)
			}
			random := float64(e.LinkLosses-e.OutageLosses) / float64(e.Datagrams-e.OutageLosses)
			if math.Abs(random-c.link.Loss) > 0.03 {
				l.Errorf("%s: the loss outside outages is %.3f", name, random)
			}
		})
	}
}
