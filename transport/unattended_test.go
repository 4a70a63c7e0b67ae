package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func TestSilenceAndGapsAreReportedOnce(t *testing.T) {
	link := simnet.Link{Outages: []simnet.Outage{{Start: 15 * time.Second, Length: 20 * time.Second}}}
	simulate(t, 1, link, func(l *lab) {
		l.receiver.Once = false
		_, stop := l.receive()
		l.must(l.send(Pipe(trickle(make([]byte, 4), 1, 10*time.Second))), l.send(FS(oneFile(1000))))
		time.Sleep(time.Minute) // a sender that has finished is not missed
		_ = stop()
		only[LinkDown](l)
		only[LinkUp](l)
		if m := only[Missed](l); m.Transfers != 2 {
			l.Errorf("got %+v", m)
		}
	})
}

// A flaky connection has a dead interface for a while.
type flaky struct {
	net.PacketConn
	from, to time.Time
}

func networkUnreachable() syscall.Errno {
	if runtime.GOOS == "windows" {
		return 10051 // WSAENETUNREACH
	}
	return syscall.ENETUNREACH
}

func (f flaky) WriteTo(p []byte, to net.Addr) (int, error) {
	if now := time.Now(); now.After(f.from) && now.Before(f.to) {
		return 0, &net.OpError{Op: "write", Err: networkUnreachable()}
	}
	return f.PacketConn.WriteTo(p, to)
}

func TestSenderRidesOutADeadInterface(t *testing.T) {
	tree := oneFile(1 << 20)
	for dead, delivered := range map[time.Duration]bool{30 * time.Second: true, time.Hour: false} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.receiver.Once = false
			_, stop := l.receive()
			var events []string
			s := Sender{OnEvent: func(e Event) {
				if _, ok := e.(Progress); !ok {
					events = append(events, fmt.Sprintf("%T", e))
				}
			}}
			conn := flaky{l.out, time.Now().Add(300 * time.Millisecond), time.Now().Add(dead)}
			err := s.Send(l.Context(), FS(tree), Conn(conn, net.UDPAddrFromAddrPort(group)))
			_ = stop()
			want := "[transport.Plan transport.LinkDown]"
			if delivered {
				want = "[transport.Plan transport.LinkDown transport.LinkUp transport.Sent]"
				l.expect(tree)
			}
			if (err == nil) != delivered || fmt.Sprint(events) != want {
				l.Errorf("dead for %v: got %v, %v", dead, err, events)
			}
		})
	}
}

type usage struct{ heap, goroutines, descriptors int }

func measureUsage() usage {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	descriptors, _ := os.ReadDir("/proc/self/fd")
	return usage{int(stats.HeapAlloc), runtime.NumGoroutine(), len(descriptors)}
}

func TestNothingPilesUp(t *testing.T) {
	transfers := 1000
	if testing.Short() {
		transfers = 150
	}
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var complete, incomplete atomic.Int64
		l.receiver.Once, l.sender.OnEvent, l.receiver.OnEvent = false, nil, func(e Event) {
			switch e.(type) {
			case Complete:
				complete.Add(1)
			case Incomplete:
				incomplete.Add(1)
			}
		}
		l.sender.Protection = Redundancy(0.5)
		l.receive()
		var before usage
		for i := range transfers {
			datagrams := l.capture(FS(fstest.MapFS{fmt.Sprint(i): testtree.File(i, 6000)}), nil)
			conn := l.listen(netip.AddrFrom4([4]byte{10, 1, byte(i >> 8), byte(i)}))
			for j, datagram := range datagrams[:len(datagrams)-1] {
				if i%3 > 0 || len(datagram) < 1344 || j%4 == 0 {
					_, err := conn.WriteTo(datagram, net.UDPAddrFromAddrPort(group))
					l.must(err)
				}
			}
			if l.must(conn.Close()); i == 20 {
				time.Sleep(time.Minute)
				before = measureUsage()
			}
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		if after := measureUsage(); after.heap > before.heap+1<<20 || after.goroutines > before.goroutines || after.descriptors > before.descriptors {
			l.Errorf("from %+v to %+v", before, after)
		}
		if short := int64(transfers+2) / 3; incomplete.Load() != short || complete.Load() != int64(transfers)-short {
			l.Errorf("%d were complete, and %d incomplete", complete.Load(), incomplete.Load())
		}
	})
}

// The file system's notifications keep a watch out of synctest, so this waits for real.
func TestWatchSendsEachFileOnceAndWhole(t *testing.T) {
	l := newLab(t, 1, simnet.Link{Loss: 0.05})
	l.receiver.Once, l.sender.Protection = false, Survive(0.3, 0)
	l.inBackground(func(ctx context.Context) error { return l.receiver.Receive(ctx, l.listenAt) })
	folder := Folder{Dir: t.TempDir(), Settle: 10 * time.Millisecond}
	watch := func() func() error {
		return l.inBackground(func(ctx context.Context) error { return l.sender.Watch(ctx, folder, l.toGroup()) })
	}
	want := fstest.MapFS{}
	drop := func(names ...string) {
		for _, name := range names {
			want[name] = testtree.File(len(want), 3000)
			l.must(testtree.Write(folder.Dir, fstest.MapFS{name: want[name]}))
		}
		for deadline := time.Now().Add(time.Minute); len(eventsOf[File](l)) < len(want) && time.Now().Before(deadline); {
			time.Sleep(10 * time.Millisecond)
		}
	}

	slow, err := os.Create(filepath.Join(t.TempDir(), "slow"))
	l.must(err)
	if runtime.GOOS == "linux" {
		l.must(os.Rename(slow.Name(), filepath.Join(folder.Dir, "slow")))
	}
	stop := watch()
	drop("a", "deep/er/b", "deep.txt")
	if err := l.sender.Watch(t.Context(), folder, l.toGroup()); err == nil {
		t.Error("a second sender could watch the folder")
	}
	drop("deep/c")
	if err := stop(); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}

	folder.MoveTo = filepath.Join(folder.Dir, "done")
	stop = watch()
	drop("deep/d")
	_ = stop()
	moved, _ := filepath.Glob(filepath.Join(folder.MoveTo, "*", "*"))
	if _, err := os.Stat(filepath.Join(folder.Dir, "deep/d")); len(moved) != 1 || err == nil {
		t.Errorf("moved: %v", moved)
	}
	l.must(slow.Close())
	for _, e := range eventsOf[File](l) {
		got, err := os.ReadFile(filepath.Join(l.receiver.Out, e.Path))
		if l.must(err); want[e.Path] == nil || string(got) != string(want[e.Path].Data) {
			t.Errorf("%q came twice, or too soon", e.Path)
		}
		delete(want, e.Path)
	}
	if len(want) > 0 {
		t.Errorf("%d files did not come", len(want))
	}
}
