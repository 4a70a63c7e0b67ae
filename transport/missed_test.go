package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// missDuring has a watcher send "before", then what during drops while the link is dead, and then "after".
func (l *lab) missDuring(loss float64, during func(outbox)) Missed {
	l.Helper()
	l.receiver.Once = false
	_, stop := l.receive()
	outbox := l.newOutbox()
	outbox.watch(l.toGroup())
	outbox.drop(smallFiles("before"))
	l.setLink(simnet.Link{Loss: 1})
	during(outbox)
	l.setLink(simnet.Link{Loss: loss})
	outbox.drop(smallFiles("after"))
	missed := only[Missed](l)
	time.Sleep(10 * time.Second)
	_ = stop()
	only[Missed](l)
	l.expectDelivered("after", "before")
	return missed
}

func TestMissedNamesTheFilesToSendAgain(t *testing.T) {
	for name, keys := range map[string]guard{"open": {}, "signed": rightKeys["signed"], "secret": rightKeys["secret"]} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.guard(keys)
			missed := l.missDuring(0.05, func(o outbox) {
				o.drop(smallFiles("a", "d/b"))
				o.drop(smallFiles("a", "c"))
			})
			want := &MissedFiles{Paths: []string{"a", "c", "d/b"}, Count: 4}
			if !reflect.DeepEqual(missed.Files, want) || !strings.HasSuffix(missed.Message, `; send again: "a", "c", "d/b"`) {
				l.Errorf("%s: got %+v with %+v", name, missed, missed.Files)
			}
		})
	}
}

func TestLargeBatchIsNamedInPart(t *testing.T) {
	var names []string
	for i := range 60 {
		names = append(names, fmt.Sprintf("%02d%s", i, strings.Repeat("x", 98)))
	}
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.MTU = 576
		missed := l.missDuring(0, func(o outbox) { o.drop(smallFiles(names...)) })
		want := &MissedFiles{Paths: names[:40], Count: 60, Partial: true}
		if !reflect.DeepEqual(missed.Files, want) || !strings.Contains(missed.Message, "partial, with 40 of at least 60 files") {
			l.Errorf("got %+v with %+v", missed, missed.Files)
		}
	})
}

func TestBatchThatIsNoLongerRepeatedMakesTheListPartial(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		missed := l.missDuring(0, func(o outbox) {
			o.drop(smallFiles("old"))
			time.Sleep(10 * time.Minute)
			o.drop(smallFiles("new"))
		})
		if want := (&MissedFiles{Paths: []string{"new"}, Count: 1, Partial: true}); missed.Transfers != 2 || !reflect.DeepEqual(missed.Files, want) {
			l.Errorf("got %+v with %+v", missed, missed.Files)
		}
	})
}

// A counter is a connection that counts the bytes written to it, and sends nothing.
type counter struct {
	net.PacketConn
	bytes *atomic.Int64
}

func (c counter) WriteTo(p []byte, _ net.Addr) (int, error) {
	c.bytes.Add(int64(len(p)))
	return len(p), nil
}

func TestIdleWatcherStopsRepeatingNames(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var bytes atomic.Int64
		inTenSeconds := func() int64 {
			before := bytes.Load()
			time.Sleep(10 * time.Second)
			return bytes.Load() - before
		}
		outbox := l.newOutbox()
		outbox.watch(Conn(counter{PacketConn: l.out, bytes: &bytes}, net.UDPAddrFromAddrPort(group)))
		time.Sleep(1100 * time.Millisecond)
		idle := inTenSeconds()
		outbox.drop(smallFiles("a", "b"))
		repeating := inTenSeconds()
		time.Sleep(10 * time.Minute)
		if later := inTenSeconds(); repeating <= idle || repeating > idle+idle/20 || later != idle {
			l.Errorf("%d bytes at first, %d after a batch, and %d in the end", idle, repeating, later)
		}
	})
}

// beatWith shows that batch 0 of a run was missed, and has names.
func (l *lab) beatWith(run uint64, recent body.Recent) {
	a := body.Announcement{Run: run, Sequence: 1, Age: time.Millisecond, Left: body.Endless, Signer: string(signing.KeyOf(alice)), Recent: recent.Encode()}
	l.inject(packetio.Standard.Append(nil, packetio.SetID{}, body.TypeHeartbeat, a.Encode()))
}

func TestTrustingReceiverTakesOnlySignedNames(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		signed := func(id *keys.Identity, run uint64, path string) body.Recent {
			recent := body.Recent{Batches: []body.Batch{{Files: 1, Paths: []string{path}}}}
			var err error
			recent.Proof, err = signing.SignRecent(id, run, recent)
			l.must(err)
			return recent
		}
		l.receiver.Trust = public(alice)
		l.receive()
		time.Sleep(time.Second)
		altered := signed(alice, 1, "true")
		altered.Batches[0].Paths[0] = "altered"
		unsigned := body.Recent{Batches: altered.Batches}
		for _, recent := range []body.Recent{unsigned, altered, signed(eve, 1, "eve's"), signed(alice, 2, "another run's"), signed(alice, 1, "true")} {
			l.beatWith(1, recent)
			time.Sleep(time.Millisecond)
		}
		if files := only[Missed](l).Files; files == nil || !reflect.DeepEqual(files.Paths, []string{"true"}) {
			l.Errorf("got %+v", files)
		}
	})
}

func TestEachGapThatWaitsForNamesIsReportedOnce(t *testing.T) {
	const gaps = 100 // more than may wait
	for _, wait := range []time.Duration{time.Millisecond, 6 * time.Second} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			_, stop := l.receive()
			time.Sleep(time.Second)
			for run := range uint64(gaps) {
				l.beatWith(run, body.Recent{})
			}
			time.Sleep(wait)
			early := len(eventsOf[Missed](l))
			if early == 0 || (early == gaps) != (wait > time.Second) {
				l.Errorf("%d were reported after %v", early, wait)
			}
			_ = stop()
			if n := len(eventsOf[Missed](l)); n != gaps {
				l.Errorf("%d were reported after %v and a stop", n, wait)
			}
		})
	}
}

func TestNamesOfAGapAreBounded(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		_, stop := l.receive()
		time.Sleep(time.Second)
		for i := range 200 {
			l.beatWith(1, body.Recent{Batches: []body.Batch{{Files: 200, Paths: []string{fmt.Sprintf("%01000d", i)}}}})
			time.Sleep(time.Millisecond)
		}
		_ = stop()
		if files := only[Missed](l).Files; files == nil || len(files.Paths) != 66 || !files.Partial {
			l.Errorf("got %+v", files)
		}
	})
}

func TestWatcherThatStopsNamesItsLastBatches(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receive()
		time.Sleep(time.Second)
		l.setLink(simnet.Link{Loss: 1})
		outbox := l.newOutbox()
		stop := outbox.watch(l.toGroup())
		outbox.drop(smallFiles("a"))
		l.setLink(simnet.Link{})
		if err := stop(); !errors.Is(err, context.Canceled) {
			l.Fatal(err)
		}
		time.Sleep(time.Second)
		if files := only[Missed](l).Files; files == nil || !reflect.DeepEqual(files.Paths, []string{"a"}) {
			l.Errorf("got %+v", files)
		}
	})
}
