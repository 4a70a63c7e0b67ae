package transport

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/simnet"
)

// inBackground runs work until the returned function stops it.
func (l *lab) inBackground(work func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(l.Context())
	result := make(chan error, 1)
	go func() { result <- work(ctx) }()
	stop = sync.OnceValue(func() error {
		cancel()
		return <-result
	})
	l.Cleanup(func() { _ = stop() })
	return stop
}

// ownTime is how long a file's Data packets take to get through loss at the default rate.
func ownTime(size int, loss float64) time.Duration {
	return time.Duration(float64(size) / 1344 * 1428 * 8 / defaultRate / (1 - loss) * float64(time.Second))
}

// join starts a receiver that has heard nothing so far.
func (l *lab) join() (wait, stop func() error) {
	l.must(l.in.Close())
	l.in = l.listen(receiverHost)
	l.must(l.in.Join(group.Addr()))
	l.listenAt = Conn(l.in, nil)
	return l.receive()
}

func TestCarouselHelpsWheneverOneJoins(t *testing.T) {
	testtree.SkipIfShort(t)
	const size, loss = 12 << 20, 0.3
	tree := oneFile(size)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: loss}, func(l *lab) {
		l.sender.Rounds = Endless
		stop := l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, in, l.toGroup()) })
		for _, killedAfter := range []time.Duration{0, 0, time.Second} {
			time.Sleep(600 * time.Millisecond)
			l.receiver.Out = l.TempDir()
			start := time.Now()
			if killedAfter > 0 {
				_, kill := l.join()
				time.Sleep(killedAfter)
				_ = kill()
			}
			wait, _ := l.join()
			l.must(wait())
			if took := time.Since(start); took > ownTime(size, loss)*11/10 {
				l.Errorf("it took %v, and the file's own packets would need %v", took, ownTime(size, loss))
			}
			l.expect(tree)
		}
		if err := stop(); !errors.Is(err, context.Canceled) || only[Sent](l).Datagrams == 0 {
			l.Errorf("got %v", err)
		}
	})
}

func TestRoundsRepeatNothingAndCostWhatWasPlanned(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Rounds = 3
		seen := map[packetio.Ref]bool{}
		for _, datagram := range l.capture(FS(oneFile(100_000)), nil) {
			if p, _, _ := packetio.Parse(datagram, packetio.Standard); p.Type() == body.TypeData || p.Type() == body.TypeRecovery {
				if seen[p.Ref()] {
					l.Fatal("a block came twice")
				}
				seen[p.Ref()] = true
			}
		}
		plan, sent := only[Plan](l), only[Sent](l)
		if int64(len(seen)) != plan.Blocks+plan.RecoveryBlocks || math.Abs(float64(sent.WireBytes)/float64(plan.WireBytes)-1) > 0.02 {
			l.Errorf("%d blocks; %+v; %+v", len(seen), plan, sent)
		}
	})
}

func TestTopUpCompletes(t *testing.T) {
	size := 12 << 20 // two cohorts
	if testing.Short() {
		size /= 4
	}
	tree := testtree.Small(50)
	tree["large"] = testtree.File(1, size)
	in := onDisk(t, tree)
	for _, dialect := range dialects {
		simulate(t, 1, simnet.Link{Loss: 0.15}, func(l *lab) {
			l.sender.Protection, l.sender.Dialect, l.sender.MTU, l.sender.Name = Redundancy(0.05), dialect, 1400, "set"
			l.receiver.Save = l.TempDir()
			if err := l.transfer(in); !errors.Is(err, ErrIncomplete) {
				l.Fatal(err)
			}
			file := filepath.Join(l.TempDir(), "top-up.par3")
			fresh := Sender{TopUp: strings.ToLower(only[Incomplete](l).Ticket)}
			l.must(fresh.Send(l.Context(), in, URL("file:"+file)))
			if info, _ := os.Stat(file); info.Size() > int64(size)*16/100 {
				l.Errorf("the top-up has %d bytes", info.Size())
			}
			if err := fresh.Send(l.Context(), onDisk(l.T, oneFile(5000)), URL("file:"+file)); err == nil || !strings.Contains(err.Error(), "other files") {
				l.Errorf("for other files, got %v", err)
			}

			mended := l.TempDir()
			_, err := (&archive.Repairer{Base: mended}).Repair(l.Context(), filepath.Join(l.receiver.Save, "set.par3"), file)
			l.must(err, testtree.Diff(tree, os.DirFS(mended)), l.receiver.Receive(l.Context(), URL("file:"+file)))
			l.expect(tree)
		})
	}
}

func TestTopUpsOverTheNetworkAddUp(t *testing.T) {
	tree := oneFile(2 << 20)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: 0.3}, func(l *lab) {
		l.sender.Protection = Redundancy(0.05)
		last := int64(math.MaxInt64)
		for _, topUp := range []string{"", "10%"} {
			l.sender.TopUp, l.events = topUp, nil
			if err := l.transfer(in); !errors.Is(err, ErrIncomplete) || only[Incomplete](l).BlocksMissing > last-100 {
				l.Fatalf("got %v, %+v", err, only[Incomplete](l))
			}
			last = only[Incomplete](l).BlocksMissing
		}
		l.sender.TopUp, l.sender.Protection = only[Incomplete](l).Ticket, Survive(0.3, 0)
		l.must(l.transfer(in))
		l.expect(tree)
	})
}

func TestTopUpOfNearlyEverythingIsAWholeSend(t *testing.T) {
	tree := oneFile(512 * 1344)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		wait, _ := l.receive()
		for _, datagram := range l.capture(in, nil)[:20] {
			l.inject(datagram)
		}
		if err := wait(); !errors.Is(err, ErrIncomplete) {
			l.Fatal(err)
		}
		l.sender.TopUp = only[Incomplete](l).Ticket
		l.must(l.transfer(in))
		l.expect(tree)
	})
}

func TestOldPartialTransfersAreRemoved(t *testing.T) {
	out, stream := t.TempDir(), filepath.Join(t.TempDir(), "stream")
	if err := (&Sender{Impair: "loss=50%,seed=1"}).Send(t.Context(), FS(oneFile(300_000)), URL("file:"+stream)); err != nil {
		t.Fatal(err)
	}
	for _, keep := range []time.Duration{time.Hour, time.Nanosecond} {
		err := (&Receiver{Out: out, KeepPartial: keep}).Receive(t.Context(), URL("file:"+stream))
		if left, _ := os.ReadDir(out); !errors.Is(err, ErrIncomplete) || (len(left) > 0) != (keep == time.Hour) {
			t.Errorf("kept for %v: got %v, and %v is left", keep, err, left)
		}
	}
}

func TestSimulationAgreesWithThePlan(t *testing.T) {
	const size, trials = 300_000, 8
	var s Sender
	plan, err := s.Plan(t.Context(), Size(size), Endpoint{})
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(trials) {
		outage := simnet.Outage{Start: plan.Duration * time.Duration(seed) / trials, Length: plan.SurvivesOutage}
		within, err := s.Simulate(t.Context(), size, simnet.Link{Loss: plan.SurvivesLoss, Outages: []simnet.Outage{outage}}, seed)
		if err != nil || !within.Delivered || math.Abs(float64(within.WireBytes)/float64(plan.WireBytes)-1) > 0.02 {
			t.Errorf("seed %d: got %+v, %v for %d bytes", seed, within, err, plan.WireBytes)
		}
	}
	for _, faults := range []simnet.Link{{Loss: 0.5}, {Loss: 1}, {Outages: []simnet.Outage{{Length: 3 * plan.SurvivesOutage}}}} {
		if beyond, err := s.Simulate(t.Context(), size, faults, 1); err != nil || beyond.Delivered {
			t.Errorf("%+v: got %+v, %v", faults, beyond, err)
		}
	}
}
