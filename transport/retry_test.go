package transport

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/internal/workdir"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

// receiveWithBrokenSaves starts a receiver whose saves fail until mend is called.
func (l *lab) receiveWithBrokenSaves() (mend func()) {
	l.receiver.Once = false
	l.receiver.Save = filepath.Join(l.TempDir(), "saved")
	l.receive()
	synctest.Wait()
	l.must(os.Remove(l.receiver.Save), os.WriteFile(l.receiver.Save, nil, 0o600))
	return func() { l.must(os.Remove(l.receiver.Save)) }
}

func TestRetryOfASavePlacesNoFileAgain(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		mend := l.receiveWithBrokenSaves()
		l.sender.Rounds = Endless
		l.sender.Rate = 200e3
		l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, FS(oneFile(6000)), l.toGroup()) })
		time.Sleep(time.Minute)
		mend()
		time.Sleep(2 * time.Minute)
		only[File](l)
		only[Refused](l)
		only[Saved](l)
		only[Complete](l)
	})
}

func TestRetryOutlastsAnAbsentDirectoryAndAStranger(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.guard(rightKeys["signed"])
		out := filepath.Join(l.TempDir(), "out")
		l.receiver.Out = out
		mend := l.receiveWithBrokenSaves()
		l.must(l.send(FS(oneFile(6000))))
		synctest.Wait()
		unsigned := body.Announcement{Run: 5, Blocks: 1, Left: time.Second}
		l.inject(packetio.Standard.Append(nil, only[Refused](l).Set, body.TypeAnnouncement, unsigned.Encode()))
		l.must(os.Rename(out, out+".away"))
		time.Sleep(10 * time.Second)
		synctest.Wait()
		l.must(os.RemoveAll(out), os.Rename(out+".away", out))
		mend()
		time.Sleep(time.Minute)
		only[Complete](l)
	})
}

// A failingOutput fails for the transfers with some labels.
type failingOutput struct {
	sink.Output
	fails func(label string) bool
}

func (f failingOutput) Put(ctx context.Context, d sink.Delivery) (sink.Receipt, error) {
	if f.fails(d.Label) {
		return sink.Receipt{}, &fs.PathError{Op: "write", Path: "file", Err: syscall.EIO}
	}
	return f.Output.Put(ctx, d)
}

func TestLateDeliveryReplacesOnlyWhatIsOlder(t *testing.T) {
	version := func(n string) fstest.MapFS { return fstest.MapFS{"f": {Data: []byte(strings.Repeat(n, 1000))}} }
	for late, want := range map[string]string{"2": "3", "23": "3", "3": "3"} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			mendedAt := time.Now().Add(20 * time.Second)
			l.world.wrapOutput = func(o sink.Output) sink.Output {
				return failingOutput{Output: o, fails: func(label string) bool { return strings.Contains(late, label) && time.Now().Before(mendedAt) }}
			}
			l.receiver.Once = false
			l.receiver.Existing = "replace"
			l.receive()
			for _, n := range []string{"1", "2", "3"} {
				l.sender.Name = n
				l.must(l.send(FS(version(n))))
				synctest.Wait()
				l.awaitNextFileTime()
			}
			time.Sleep(time.Minute)
			if got, _ := os.ReadFile(l.receiver.Out + "/f"); string(got[:1]) != want || len(eventsOf[Complete](l)) != 3 {
				l.Errorf("with %s late, version %s has the name", late, got[:1])
			}
		})
	}
}

// awaitNextFileTime returns when the file system's clock, which is real and coarse, has moved on.
func (l *lab) awaitNextFileTime() {
	probe := filepath.Join(l.TempDir(), "probe")
	stamp := func() time.Time {
		l.must(os.WriteFile(probe, []byte{1}, 0o600))
		info, err := os.Stat(probe)
		l.must(err)
		return info.ModTime()
	}
	first := stamp()
	for stamp().Equal(first) {
		continue
	}
}

// pipeInPieces captures a pipe, and returns where its second piece starts.
func (l *lab) pipeInPieces(data []byte) (datagrams [][]byte, second int) {
	datagrams = l.capture(Pipe(trickle(data, len(data)/3, 3*time.Second)), nil)
	for i, datagram := range datagrams {
		for _, p := range packetio.ParseAll(nil, [][]byte{datagram}, packetio.Standard) {
			if a, _ := body.ParseAnnouncement(p); p.Type() == body.TypeAnnouncement && a.Sequence == 1 {
				return datagrams, i
			}
		}
	}
	return datagrams, 0
}

func TestPipeIsTakenUpFromAProcessThatIsStillDying(t *testing.T) {
	data := testtree.Bytes(1, 6000)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		datagrams, second := l.pipeInPieces(data)
		_, stop := l.receive()
		l.interleave([][][]byte{datagrams[:second]}, time.Millisecond)
		l.receiver.Out = l.kill(stop)
		dir, err := safefs.Open(l.receiver.Out)
		l.must(err)
		defer dir.Close()
		held, err := workdir.Open(dir, workdir.List(dir)[0])
		l.must(err)
		time.AfterFunc(time.Second, func() { l.must(held.Close()) })
		l.must(l.replay(datagrams[second:]))
		if got, _ := os.ReadFile(l.receiver.Out + "/stdin"); !bytes.Equal(got, data) {
			l.Errorf("got %d bytes", len(got))
		}
	})
}

func announcing(change func(*body.Announcement)) func(packetio.Packet) []byte {
	return func(p packetio.Packet) []byte {
		a, err := body.ParseAnnouncement(p)
		if err != nil || p.Type() != body.TypeAnnouncement {
			return p.Body()
		}
		change(&a)
		return a.Encode()
	}
}

func TestFalsePiecesNeitherCrashNorHangAReceiver(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Save = l.TempDir()
		datagrams, _ := l.pipeInPieces(testtree.Bytes(1, 6000))

		var stranger body.Announcement
		forge(datagrams[:2], announcing(func(a *body.Announcement) { stranger = *a }))
		stranger.Blocks = 1 << 60
		first := packetio.Standard.Append(nil, packetio.SetID{9}, body.TypeAnnouncement, stranger.Encode())
		if err := l.receiveFile(append([][]byte{first}, datagrams...)); l.outcomes() != 1 {
			l.Errorf("after a stranger's first piece: got %v, and %d outcomes", err, l.outcomes())
		}

		l.receiver.Out = l.TempDir()
		l.must(l.receiveFile(forge(datagrams, announcing(func(a *body.Announcement) { a.Piece = body.LastPiece }))))
	})
}

func TestBareAnnouncementsKeepNoTransferOut(t *testing.T) {
	for name, c := range map[string]struct {
		hogs  int
		piece body.Piece
		in    func() Input
	}{
		"a file":      {320, body.NoPiece, func() Input { return FS(oneFile(100_000)) }},
		"a tiny file": {320, body.NoPiece, func() Input { return FS(oneFile(5)) }},
		"a pipe":      {16, body.MorePieces, func() Input { return Pipe(bytes.NewReader(make([]byte, 5000))) }},
	} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			wait, _ := l.receive()
			l.inBackground(func(context.Context) error {
				for range 40 {
					for n := range c.hogs {
						a := body.Announcement{Run: uint64(n), Label: "hog", Blocks: 1, Left: time.Hour, Piece: c.piece}
						l.inject(packetio.Standard.Append(nil, packetio.SetID{byte(n), byte(n >> 8), 1}, body.TypeAnnouncement, a.Encode()))
					}
					time.Sleep(500 * time.Millisecond)
				}
				return nil
			})
			time.Sleep(1200 * time.Millisecond)
			start := time.Now()
			if err := errors.Join(l.send(c.in()), wait()); err != nil || time.Since(start) > 5*time.Second {
				l.Errorf("%s: got %v after %v", name, err, time.Since(start))
			}
		})
	}
}
