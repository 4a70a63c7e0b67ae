package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// receiveFile has the receiver read datagrams from a file.
func (l *lab) receiveFile(datagrams [][]byte) error {
	l.Helper()
	stream := filepath.Join(l.TempDir(), "stream")
	l.must(os.WriteFile(stream, bytes.Join(datagrams, nil), 0o600))
	return l.receiver.Receive(l.Context(), URL("file:"+stream))
}

// smallTransfers captures n sends of one small file each.
func (l *lab) smallTransfers(n int) (want fstest.MapFS, transfers [][][]byte) {
	want = fstest.MapFS{}
	for i := range n {
		name := fmt.Sprint("file-", i)
		want[name] = testtree.File(i, 2000)
		transfers = append(transfers, l.capture(FS(fstest.MapFS{name: want[name]}), nil))
	}
	return want, transfers
}

func TestEveryTransferInAFileArrives(t *testing.T) {
	testtree.SkipIfShort(t)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.sender.Protection = Redundancy(0)
		want, transfers := l.smallTransfers(300)
		l.must(l.receiveFile(slices.Concat(transfers...)))
		l.expect(want)
	})
}

// outcomes counts the final events.
func (l *lab) outcomes() int {
	return len(eventsOf[Complete](l)) + len(eventsOf[Incomplete](l)) + len(eventsOf[Refused](l)) + len(eventsOf[Missed](l))
}

// interleave injects one datagram of each transfer after another, with a pause after each round.
func (l *lab) interleave(transfers [][][]byte, pause time.Duration) {
	for round := 0; ; round++ {
		sent := false
		for _, datagrams := range transfers {
			if round < len(datagrams) {
				l.inject(datagrams[round])
				sent = true
			}
		}
		if !sent {
			return
		}
		time.Sleep(pause)
	}
}

func TestMoreSendersThanPlacesAllArrive(t *testing.T) {
	testtree.SkipIfShort(t)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Timeout = 5 * time.Second
		l.sender.Protection = Redundancy(0)
		want, transfers := l.smallTransfers(400)
		wait, _ := l.receive()
		l.interleave(transfers, 100*time.Millisecond)
		l.must(wait())
		l.expect(want)
		if l.outcomes() != len(want) {
			l.Errorf("%d transfers had %d outcomes", len(want), l.outcomes())
		}
	})
}

func isVital(datagram []byte) bool {
	p, _, _ := packetio.Parse(datagram, packetio.Standard)
	return p.Type() == body.TypeCreator
}

func TestTransferThatNeverFindsAPlaceIsReported(t *testing.T) {
	testtree.SkipIfShort(t)
	const holders = 320
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Memory = leastMemory
		l.sender.Name = "late"
		late := l.capture(FS(oneFile(5000)), nil)
		l.sender.Name = "flood"
		flood := l.capture(FS(oneFile(3<<20)), nil)
		_, stop := l.receive()
		keepPlaces := func() {
			for n := range holders {
				l.inject(junkSet(6*n + 3))
			}
			time.Sleep(500 * time.Millisecond)
		}
		keepPlaces()
		for _, datagram := range slices.Concat(late, slices.DeleteFunc(flood, isVital)) { // the flood pushes the late one's packets out
			l.inject(datagram)
			time.Sleep(10 * time.Microsecond)
		}
		keepPlaces()
		keepPlaces()
		if missed := eventsOf[Missed](l); len(missed) != 1 || missed[0].Name != "late" {
			l.Errorf("missed: %+v", missed)
		}
		_ = stop()
	})
}

// stallDeliveries has the deliverer hang in its first file, until release is called. The loop goes on.
func (l *lab) stallDeliveries() (release func()) {
	gate := make(chan struct{})
	l.world.wrapOutput = func(o sink.Output) sink.Output {
		return slowOutput{Output: o, wait: func(ctx context.Context) {
			select {
			case <-gate:
			case <-ctx.Done():
			}
		}}
	}
	return sync.OnceFunc(func() { close(gate) })
}

// A slowOutput waits before each delivery.
type slowOutput struct {
	sink.Output
	wait func(context.Context)
}

func (s slowOutput) Put(ctx context.Context, d sink.Delivery) (sink.Receipt, error) {
	s.wait(ctx)
	if err := ctx.Err(); err != nil {
		return sink.Receipt{}, err
	}
	return s.Output.Put(ctx, d)
}

func (s slowOutput) FindPlaced(ctx context.Context, d sink.Delivery) error {
	return s.Output.(sink.Keeper).FindPlaced(ctx, d)
}

func (s slowOutput) Suspended(isWanted func(string) bool, patience time.Duration) []sink.Suspended {
	return s.Output.(sink.Keeper).Suspended(isWanted, patience)
}

func TestSlowDelivererCostsNoTransferAndFewDescriptors(t *testing.T) {
	testtree.SkipIfShort(t)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Timeout = 5 * time.Second
		l.receiver.KeepPartial = time.Nanosecond
		l.sender.Protection = Redundancy(0)
		want, transfers := l.smallTransfers(200)
		want["inline"] = testtree.File(1, 5) // it has no block
		transfers = append(transfers, l.capture(FS(fstest.MapFS{"inline": want["inline"]}), nil))
		release := l.stallDeliveries()
		before := measureUsage()
		wait, _ := l.receive()
		for _, datagrams := range transfers {
			l.interleave([][][]byte{datagrams}, 10*time.Millisecond)
		}
		opened := measureUsage().descriptors - before.descriptors
		if opened > 300 && runtime.GOOS != "windows" { // the count would be of wine's own
			l.Errorf("%d descriptors are open", opened)
		}
		release()
		l.must(wait())
		l.expect(want)
	})
}

func TestSixteenPipesArriveAndTheNextIsRefused(t *testing.T) {
	testtree.SkipIfShort(t)
	data := testtree.Bytes(1, 12_000)
	simulate(t, 1, simnet.Link{Loss: 0.02}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Timeout = 5 * time.Second
		wait, _ := l.receive()
		var senders sync.WaitGroup
		for i := range 17 {
			to := Conn(l.listen(host(i)), net.UDPAddrFromAddrPort(group))
			senders.Go(func() {
				s := Sender{Name: fmt.Sprint("pipe-", i)}
				if err := s.Send(l.Context(), Pipe(trickle(data, 2000, 120*time.Millisecond)), to); err != nil {
					l.Error(err)
				}
			})
			time.Sleep(10 * time.Millisecond)
		}
		senders.Wait()
		if err := wait(); !errors.Is(err, ErrRefused) || !strings.Contains(only[Refused](l).Message, "pipe-16") {
			l.Errorf("got %v", err)
		}
		for i := range 16 {
			if got, _ := os.ReadFile(filepath.Join(l.receiver.Out, fmt.Sprint("pipe-", i))); !bytes.Equal(got, data) {
				l.Errorf("pipe %d has %d bytes", i, len(got))
			}
		}
	})
}

func TestMissedBatchesReachTheResult(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Timeout = 5 * time.Second
		wait, _ := l.receive()
		time.Sleep(time.Second)
		heartbeat := body.Announcement{Run: 1, Sequence: 3, Age: time.Second / 2, Label: "outbox", Left: body.Endless}
		l.inject(packetio.Standard.Append(nil, packetio.SetID{}, body.TypeHeartbeat, heartbeat.Encode()))
		if err := wait(); !errors.Is(err, ErrIncomplete) || only[Missed](l).Transfers != 3 {
			l.Errorf("got %v", err)
		}
	})
}

func TestWhatWasLeftOutIsNotConfirmedToAWatcher(t *testing.T) {
	tree := fstest.MapFS{"link": {Mode: fs.ModeSymlink, Data: []byte("/etc/hostname")}, "file": testtree.File(1, 100)}
	for age, want := range map[time.Duration]body.Status{0: body.Confirmed, time.Second: body.Refused} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.receiver.Feedback = true
			asking := forge(l.capture(FS(tree), nil), func(p packetio.Packet) []byte {
				a, err := body.ParseAnnouncement(p)
				if err != nil || p.Type() != body.TypeAnnouncement {
					return p.Body()
				}
				a.Age = age
				a.Left = time.Second
				a.Question.Patience = time.Second
				return a.Encode()
			})
			l.must(l.replay(asking), l.out.SetReadDeadline(time.Now().Add(time.Second)))
			var last body.Answer
			for buf := make([]byte, 1500); ; {
				n, _, err := l.out.ReadFrom(buf)
				if err != nil {
					break
				}
				p, _, _ := packetio.Parse(buf[:n], packetio.Standard)
				last, _ = body.ParseAnswer(p)
			}
			if last.Status != want || !strings.Contains(last.Reason, `"link"`) {
				l.Errorf("at the age %v, the last answer is %+v", age, last)
			}
		})
	}
}
