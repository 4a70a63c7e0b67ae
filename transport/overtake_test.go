package transport

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// overtakingModes set up a sender, and return its destination.
var overtakingModes = map[string]func(*lab) Endpoint{
	"one-way": (*lab).toGroup,
	"compressed": func(l *lab) Endpoint {
		l.sender.Compress = true
		return l.toGroup()
	},
	"confirmed": func(l *lab) Endpoint {
		l.sender.Confirm = 1
		return l.toGroup()
	},
	"found rate": func(l *lab) Endpoint {
		l.sender.Confirm = 1
		l.sender.MaxRate = l.sender.Rate
		l.sender.Rate = 0
		return l.toGroup()
	},
	"quic": func(l *lab) Endpoint {
		l.sender.Insecure = true
		l.receiver.Insecure = true
		l.listenAt = QUIC(l.in, nil)
		return QUIC(l.out, net.UDPAddrFromAddrPort(netip.AddrPortFrom(receiverHost, group.Port())))
	},
}

// behindAGiant runs a test in each mode, two seconds into a file that takes so long.
func behindAGiant(t *testing.T, rate float64, giant time.Duration, test func(o outbox), modes ...string) {
	t.Parallel()
	for _, name := range modes {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{Loss: 0.01, Delay: 5 * time.Millisecond}, func(l *lab) {
				l.sender.Rate = rate
				l.sender.First = []string{"*.first"}
				l.receiver.Once = false
				l.receiver.Feedback = true
				to := overtakingModes[name](l)
				l.receive()
				o := l.newOutbox()
				start := time.Now()
				o.put("giant", int(rate/8*giant.Seconds()))
				stop := o.watch(to)
				time.Sleep(2 * time.Second)
				test(o)
				o.await("giant", 4*giant)
				took := time.Since(start)
				time.Sleep(8*time.Second + giant/8) // its recovery blocks go on
				o.expectLeft()
				if err := stop(); err != context.Canceled { //nolint:errorlint // it must be nothing more
					l.Errorf("got %v", err)
				}

				if sent := float64(l.network.Stats(senderHost, receiverHost).SentBytes) * 8; sent > 1.1*rate*(took+2*time.Second).Seconds() {
					l.Errorf("%.0f bits left in %v", sent, took)
				}
				for _, e := range eventsOf[Complete](l) {
					if e.Name == filepath.Base(o.dir) && e.Bytes > mebibyte && e.LinkLosses > e.Datagrams/20 {
						l.Errorf("got %+v", e)
					}
				}
				warnings := slices.DeleteFunc(eventsOf[Warning](l), func(w Warning) bool { return strings.Contains(w.Message, "throttling QUIC") })
				if failures := len(eventsOf[Missed](l)) + len(eventsOf[Incomplete](l)) + len(warnings); failures > 0 {
					l.Errorf("got %+v, %+v and %+v", eventsOf[Missed](l), eventsOf[Incomplete](l), warnings)
				}
			})
		})
	}
}

func (o outbox) put(name string, size int) {
	o.lab.must(testtree.Write(o.dir, fstest.MapFS{name: testtree.File(size, size)}))
}

func (o outbox) hasArrived(name string) bool {
	_, err := os.Stat(filepath.Join(o.lab.receiver.Out, name))
	return err == nil
}

func (o outbox) await(name string, limit time.Duration) {
	o.lab.Helper()
	for start := time.Now(); !o.hasArrived(name); time.Sleep(50 * time.Millisecond) {
		if time.Since(start) > limit {
			o.lab.Fatalf("%s has not come within %v", name, limit)
		}
	}
}

func TestSmallAndFirstFilesOvertakeAGiant(t *testing.T) {
	// A simulation has no notifications, so a file may wait for the next scan.
	const untilNoticed = 2 * time.Second
	behindAGiant(t, 4e6, 16*time.Second, func(o outbox) {
		o.put("small", 7)
		o.await("small", untilNoticed+time.Second)
		o.put("large.first", 3*mebibyte)
		time.Sleep(untilNoticed + 500*time.Millisecond)
		o.put("tiny", 7)
		o.await("tiny", untilNoticed+time.Second)
		o.await("large.first", 9*time.Second)
		if o.hasArrived("giant") {
			o.lab.Error("the giant was no obstacle")
		}
	}, "one-way", "compressed", "confirmed", "found rate", "quic")
}

// A receiver follows only so many open transfers of a series.
func TestGiantIsOvertakenAnyNumberOfTimes(t *testing.T) {
	testtree.SkipIfShort(t)
	behindAGiant(t, 200e3, 10*time.Minute, func(o outbox) {
		for i := range 270 {
			name := fmt.Sprint(i)
			o.put(name, 7)
			o.await(name, 5*time.Second)
		}
		if slices.ContainsFunc(eventsOf[File](o.lab), func(f File) bool { return f.Path == "giant" }) {
			o.lab.Error("the giant was no obstacle")
		}
	}, "one-way", "found rate")
}
