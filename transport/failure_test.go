package transport

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/par3/archive"
	"github.com/par3cast/par3cast/simnet"
)

func (l *lab) exists(name string) bool {
	_, err := os.Lstat(filepath.Join(l.receiver.Out, name))
	return err == nil
}

func TestShortfallIsReportedKeptAndCompleted(t *testing.T) {
	testtree.SkipIfShort(t)
	tree := testtree.Small(300)
	tree["large"] = testtree.File(1, 2<<20)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: 0.4}, func(l *lab) {
		l.receiver.Save = l.TempDir()
		start, err := time.Now(), l.transfer(in)
		e := only[Incomplete](l)
		if !errors.Is(err, ErrIncomplete) || e.BlocksMissing == 0 || e.TopUp == 0 || !strings.HasPrefix(e.Creator, "par3cast") || l.exists("large") {
			l.Fatalf("got %v, %+v", err, e)
		}
		if loss := float64(e.LinkLosses) / float64(e.Datagrams); math.Abs(loss-0.4) > 0.03 || e.LocalDrops != 0 {
			l.Errorf("reported %+v", e.Losses)
		}
		if waited := time.Since(start) - only[Sent](l).Duration; waited > 3*time.Second {
			l.Errorf("gave up %v after the end", waited)
		}
		if parts, _ := filepath.Glob(l.receiver.Save + "/*.part0+*.par3"); len(parts) != 1 {
			l.Errorf("the save has the data volumes %v", parts)
		}

		// A new receiver adds the same send to what the first one staged.
		l.must(l.transfer(in))
		l.expect(tree)
		if saved, _ := filepath.Glob(l.receiver.Save + "/*"); len(saved) != 2 {
			l.Errorf("the complete save did not replace the incomplete one: %v", saved)
		}
	})
}

func TestWholeFilesOfAShortTransferAreDelivered(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 100_000), "b": testtree.File(2, 1<<20)}
	simulate(t, 1, simnet.Link{Outages: []simnet.Outage{{Start: 30 * time.Millisecond, Length: time.Hour}}}, func(l *lab) {
		l.sender.Protection = Redundancy(0.01)
		err := l.transfer(FS(tree))
		if !errors.Is(err, ErrIncomplete) || only[File](l).Path != "a" || !slices.Equal(only[Incomplete](l).Missing, []string{"b"}) || l.exists("b") {
			l.Errorf("got %v, %+v", err, only[Incomplete](l))
		}
	})
}

func TestReceiverGoesOnAndSendingAgainDeliversAgain(t *testing.T) {
	tree := oneFile(200_000)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{Loss: 0.6}, func(l *lab) {
		l.receiver.Once, l.receiver.Timeout = false, time.Minute
		wait, _ := l.receive()
		l.must(l.send(FS(oneFile(300_000))))
		l.setLink(simnet.Link{Loss: 0.05})
		for range 3 {
			l.must(l.send(in), os.Remove(filepath.Join(l.receiver.Out, "file")))
		}
		if err := wait(); !errors.Is(err, ErrIncomplete) || len(eventsOf[Complete](l)) != 3 || len(eventsOf[Incomplete](l)) != 1 {
			l.Errorf("got %v after %d complete transfers", err, len(eventsOf[Complete](l)))
		}
	})
}

func TestStoppedReceiverKeepsItsBlocks(t *testing.T) {
	tree := oneFile(1 << 20)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Protection = Redundancy(0)
		datagrams := l.capture(in, nil)
		_, stop := l.receive()
		for _, datagram := range datagrams[:500] {
			l.inject(datagram)
		}
		if err := stop(); !errors.Is(err, context.Canceled) {
			l.Fatalf("got %v", err)
		}
		wait, _ := l.receive()
		for _, datagram := range datagrams[500:] {
			l.inject(datagram)
		}
		l.must(wait())
		l.expect(tree)
	})
}

func TestSilence(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Timeout = time.Hour
		start := time.Now()
		wait, _ := l.receive()
		l.inject([]byte("not Par3"))
		silence, ok := errors.AsType[*SilenceError](wait())
		if !ok || silence.Datagrams != 1 || time.Since(start).Round(time.Second) != time.Hour {
			l.Errorf("got %v after %v", wait(), time.Since(start))
		}
	})
}

func TestChangedFileFailsTheSendByName(t *testing.T) {
	testtree.SkipIfShort(t)
	in := onDisk(t, oneFile(10<<20))
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.sender.Memory = leastMemory
		wait, _ := l.receive()
		time.AfterFunc(100*time.Millisecond, func() { _ = os.WriteFile(in.paths[0]+"/file", make([]byte, 10<<20), 0o600) })
		if err := l.send(in); !errors.Is(err, source.ErrChanged) || !strings.Contains(err.Error(), "/file") {
			l.Errorf("the sender got %v", err)
		}
		if err := wait(); !errors.Is(err, ErrIncomplete) || l.exists("file") {
			l.Errorf("the receiver got %v", err)
		}
	})
}

type unreadableFS struct{ fstest.MapFS }

func (u unreadableFS) Open(name string) (fs.File, error) {
	if strings.HasPrefix(name, "secret") {
		return nil, fs.ErrPermission
	}
	return u.MapFS.Open(name)
}

func TestWhatCannotBeSentIsNamed(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		tree := fstest.MapFS{"secret1": {}, "secret2": {}, "socket": {Mode: fs.ModeSocket}, "disk": {Mode: fs.ModeDevice}}
		if err := l.send(FS(unreadableFS{tree})); err == nil || !strings.Contains(err.Error(), "secret1") || !strings.Contains(err.Error(), "secret2") {
			l.Errorf("got %v", err)
		}
		if sent := l.network.Stats(senderHost, receiverHost).Sent; sent > 0 {
			l.Errorf("%d datagrams left", sent)
		}
		l.must(l.send(FS(tree)))
		if w := eventsOf[Warning](l); len(w) != 2 || !strings.Contains(w[0].Message+w[1].Message, `"socket" is a socket`) {
			l.Errorf("warned of %v", w)
		}
	})
}

func TestNameThatCannotBeStoredIsRefusedAndTheRestArrives(t *testing.T) {
	long := strings.Repeat("n", 300)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		err := l.transfer(FS(fstest.MapFS{long: testtree.File(1, 100), "z": testtree.File(2, 100)}))
		refusals := eventsOf[Refused](l)
		if !errors.Is(err, ErrRefused) || !strings.Contains(refusals[0].Message, long) || !l.exists("z") || !l.exists(".par3cast") || eventsOf[Complete](l) != nil {
			l.Errorf("got %v, %v", err, refusals)
		}
	})
}

func TestForgedBlockNeverBecomesAFile(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		datagrams := l.capture(FS(oneFile(100_000)), nil)
		wait, _ := l.receive()
		for _, datagram := range datagrams {
			p, _, _ := packetio.Parse(datagram, packetio.Standard)
			if data, _ := body.ParseData(p); p.Type() == body.TypeData && data.Index == 3 {
				datagram = packetio.Standard.Append(nil, p.Set(), p.Type(), p.Body()[:8], []byte("forged"))
			}
			l.inject(datagram)
		}
		if err := wait(); !errors.Is(err, ErrIncomplete) || l.exists("file") || len(eventsOf[Warning](l)) == 0 {
			l.Errorf("got %v", err)
		}
	})
}

func TestAbsurdClaimsAreRefusedAndSpoilNothing(t *testing.T) {
	tree, d := oneFile(100_000), packetio.Standard
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once, l.receiver.Timeout = false, time.Minute
		wait, _ := l.receive()
		for i, c := range []struct {
			blockSize, blocks, cohorts uint64
			extra                      []byte
		}{{1 << 62, 1, 1, nil}, {1 << 20, 1, 1, nil}, {1344, 1 << 60, 1, nil}, {1344, 100, 1 << 31, nil}, {1343, 100, 1, nil}, {1344, 1, 1, []byte{0xff, 0, 0}}} {
			set := packetio.SetID{byte(i)}
			kind, matrix := body.Matrix{Code: body.FFT, LogRows: 9, Cohorts: c.cohorts}.Encode(d)
			datagram := d.Append(d.Append(nil, set, body.TypeStart, body.Start{BlockSize: c.blockSize}.Encode(d)), set, kind, matrix)
			datagram = d.Append(datagram, set, body.TypeAnnouncement, body.Announcement{Blocks: c.blocks, Left: time.Hour}.Encode(), c.extra)
			l.inject(datagram)
			l.inject(datagram)
		}
		for _, datagram := range l.capture(FS(tree), nil) {
			l.inject(datagram)
			if p, _, _ := packetio.Parse(datagram, d); p.Type() == body.TypeData {
				forged := packetio.Builder{}
				body.Data{Index: 1 << 60}.AddTo(&forged, p.Set())
				l.inject(forged.Bytes())
			}
		}
		if err := wait(); !errors.Is(err, ErrRefused) || len(eventsOf[Refused](l)) != 6 {
			l.Errorf("got %v, %v", err, eventsOf[Refused](l))
		}
		l.expect(tree)
	})
}

func TestOwnDropsAreNotLinkLoss(t *testing.T) {
	testtree.SkipIfShort(t)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		stalled := false
		l.receiver.Memory, l.receiver.OnEvent = leastMemory, func(e Event) {
			if _, ok := e.(Progress); ok && !stalled {
				stalled = true
				time.Sleep(200 * time.Millisecond)
			}
			l.record(e)
		}
		l.must(l.transfer(FS(oneFile(8 << 20))))
		if c := only[Complete](l); c.LocalDrops < 500 || c.LinkLosses != 0 {
			l.Errorf("got %+v", c)
		}
	})
}

func TestSaveAloneHoldsEverything(t *testing.T) {
	tree := testtree.Small(100)
	for _, dialect := range dialects {
		simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
			out := l.receiver.Out
			l.receiver.Out, l.receiver.Save, l.sender.Name, l.sender.Dialect = "", l.TempDir(), "../up", dialect
			l.must(l.transfer(FS(tree)))
			reports, err := (&archive.Repairer{Base: out}).Repair(l.Context(), filepath.Join(l.receiver.Save, ".._up.par3"))
			if l.must(err, testtree.Diff(tree, os.DirFS(out))); reports[0].BlocksRepaired != 0 {
				l.Errorf("the saved data has holes: %+v", reports)
			}
		})
	}
}

func TestBadSettings(t *testing.T) {
	to, in := URL("file:"+filepath.Join(t.TempDir(), "out")), FS(oneFile(1))
	errs := []error{
		new(Sender).Send(t.Context(), Size(1), to), new(Sender).Send(t.Context(), Input{}, to),
		new(Receiver).Receive(t.Context(), to), (&Receiver{Out: t.TempDir(), Existing: "merge"}).Receive(t.Context(), to),
	}
	for _, s := range []Sender{
		{Rate: -1}, {Rate: math.NaN()}, {MTU: 100}, {TTL: 256}, {Code: "xor"}, {Memory: 5}, {Impair: "loss=5"}, {Dialect: 2},
		{Protection: Survive(1, 0)}, {Protection: Survive(0, -time.Second)}, {Protection: Redundancy(math.NaN())},
	} {
		errs = append(errs, s.Send(t.Context(), in, to))
	}
	for _, url := range []string{"", "file:", "tcp://127.0.0.1:1", "udp://127.0.0.1", "udp://:7700", "udp://127.0.0.1:0", "udp://::1:7700", "udp://127.0.0.1:1?x=y"} {
		errs = append(errs, new(Sender).Send(t.Context(), in, URL(url)))
	}
	for i, err := range errs {
		if !errors.Is(err, ErrSettings) {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}
