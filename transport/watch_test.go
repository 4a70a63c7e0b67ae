package transport

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// An outbox is a folder whose files are deleted once they are sent.
type outbox struct {
	lab      *lab
	dir      string
	restarts int
}

func (l *lab) newOutbox() outbox { return outbox{lab: l, dir: l.TempDir()} }

func (o outbox) watch(to ...Endpoint) (stop func() error) {
	folder := Folder{Dir: o.dir, Settle: time.Millisecond, Delete: true}
	world := replayable()
	for range o.restarts { // for a run ID of its own
		world.random.Uint64()
	}
	return o.lab.inBackground(func(ctx context.Context) error { return o.lab.sender.watch(ctx, world, folder, to...) })
}

// drop adds files, and gives them time to leave.
func (o outbox) drop(files fstest.MapFS) {
	o.lab.Helper()
	o.lab.must(testtree.Write(o.dir, files))
	time.Sleep(8 * time.Second)
}

func (o outbox) expectLeft(want ...string) {
	o.lab.Helper()
	var left []string
	entries, err := os.ReadDir(o.dir)
	o.lab.must(err)
	for _, e := range entries {
		if e.Name() != ".par3cast" {
			left = append(left, e.Name())
		}
	}
	if !slices.Equal(left, want) {
		o.lab.Errorf("the folder has %q, want %q; warnings: %v", left, want, eventsOf[Warning](o.lab))
	}
}

func (l *lab) expectDelivered(want ...string) {
	l.Helper()
	var got []string
	for _, e := range eventsOf[File](l) {
		got = append(got, e.Path)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		l.Errorf("delivered %q, want %q", got, want)
	}
}

func (l *lab) warningsAbout(text string) (n int) {
	for _, w := range eventsOf[Warning](l) {
		if strings.Contains(w.Message, text) {
			n++
		}
	}
	return n
}

func smallFiles(names ...string) fstest.MapFS {
	files := fstest.MapFS{}
	for i, name := range names {
		files[name] = testtree.File(i, 3000)
	}
	return files
}

func TestWatcherServesTheHealthyAndKeepsTheFiles(t *testing.T) {
	testtree.SkipIfShort(t)
	for name, failing := range failingDestinations {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, simnet.Link{Loss: 0.02, Delay: time.Millisecond}, func(l *lab) {
				to, box := failing.make(l), l.newOutbox()
				l.receiver.Once = false
				l.receive()
				stop := box.watch(to, l.toGroup())
				box.drop(smallFiles("a"))
				box.drop(smallFiles("b"))
				l.expectDelivered("a", "b")

				time.Sleep(150 * time.Second)
				l.expectDelivered("a", "b")
				box.expectLeft("a", "b")
				if err := stop(); !errors.Is(err, context.Canceled) || l.warningsAbout(to.String())+len(eventsOf[LinkDown](l)) == 0 {
					l.Errorf("got %v, with the warnings %v", err, eventsOf[Warning](l))
				}
			})
		})
	}
}

func TestWatcherCatchesUpADestinationThatReturns(t *testing.T) {
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		box, log := l.newOutbox(), filepath.Join(l.TempDir(), "later", "log")
		l.receiver.Once, l.sender.Timeout = false, 5*time.Second
		box.watch(l.overQUIC(), URL("file:"+log))
		box.drop(smallFiles("a", "b"))
		box.drop(smallFiles("c"))

		l.receive()
		time.Sleep(30 * time.Second)
		l.expectDelivered("a", "b", "c")
		box.expectLeft("a", "b", "c")

		l.must(os.Mkdir(filepath.Dir(log), 0o700))
		time.Sleep(30 * time.Second)
		l.expectDelivered("a", "b", "c")
		box.expectLeft()
		if l.warningsAbout("takes transfers again") != 2 || l.warningsAbout("no such file") > 1 {
			l.Errorf("the warnings are %v", eventsOf[Warning](l))
		}
	})
}

func TestWatcherEndsWhenItsOnlyDestinationIsBroken(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		box := l.newOutbox()
		stop := box.watch(URL("file:" + filepath.Join(l.TempDir(), "absent", "log")))
		box.drop(smallFiles("a"))
		box.expectLeft("a")
		if err := stop(); !errors.Is(err, fs.ErrNotExist) {
			l.Errorf("got %v", err)
		}
	})
}

func TestWatchersFileKeepsAllThroughRestartsAndRotation(t *testing.T) {
	for _, secret := range [][]byte{nil, make([]byte, 32)} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			box, log := l.newOutbox(), filepath.Join(l.TempDir(), "logs", "log")
			l.must(os.Mkdir(filepath.Dir(log), 0o700))
			l.sender.Secret = secret
			for _, name := range []string{"a", "b"} {
				stop := box.watch(URL("file:" + log))
				box.drop(smallFiles(name))
				_ = stop()
				info, err := os.Stat(log)
				l.must(err, os.Truncate(log, info.Size()-7)) // as a crash would leave it
			}

			stop := box.watch(URL("file:" + log))
			box.drop(smallFiles("c"))
			old := filepath.Join(l.TempDir(), "old")
			l.must(os.Rename(filepath.Dir(log), old))
			box.drop(smallFiles("d"))
			box.expectLeft("d")
			l.must(os.Mkdir(filepath.Dir(log), 0o700))
			time.Sleep(20 * time.Second)
			_ = stop()
			box.expectLeft()

			l.receiver.Once, l.receiver.Secret = false, secret
			l.must(l.receiver.Receive(l.Context(), URL("file:"+filepath.Join(old, "log"))), l.receiver.Receive(l.Context(), URL("file:"+log)))
			l.expectDelivered("a", "b", "c", "d")
		})
	}
}

func TestRefusedFileKeepsNoOtherBack(t *testing.T) {
	var names []string
	for i := range 20 {
		names = append(names, fmt.Sprintf("%02d", i))
	}
	files := smallFiles(names...)
	files["10-large"] = testtree.File(1, 200_000)
	for _, overQUIC := range []bool{false, true} {
		simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
			box, to := l.newOutbox(), Conn(l.out, l.in.LocalAddr())
			l.sender.Confirm, l.receiver.Feedback = 1, true
			if overQUIC {
				to = l.overQUIC()
			}
			l.receiver.Once, l.receiver.MaxSize = false, 100_000
			_, stop := l.receive()
			box.watch(to)
			box.drop(files)
			l.expectDelivered(names...)
			box.expectLeft("10-large")

			time.Sleep(time.Minute)
			if refusals := len(eventsOf[Refused](l)); l.warningsAbout("10-large") != 1 || refusals > 20 {
				l.Errorf("QUIC %v: %d refusals, and the warnings %v", overQUIC, refusals, eventsOf[Warning](l))
			}

			_ = stop()
			l.receiver.MaxSize = 0
			l.receive()
			time.Sleep(2 * time.Minute)
			box.expectLeft()
		})
	}
}

func TestALeftOverRefusalDoesNotEndTheNextAttempt(t *testing.T) {
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		l.network.SetLink(receiverHost, senderHost, simnet.Link{Delay: time.Millisecond, Duplicate: 1})
		box := l.newOutbox()
		l.sender.Confirm = 1
		l.receiver = Receiver{Out: l.receiver.Out, Feedback: true, MaxSize: 1000, OnEvent: l.record}
		_, stop := l.receive()
		box.watch(Conn(l.out, l.in.LocalAddr()))
		box.drop(oneFile(5000))
		time.Sleep(time.Minute) // after which only one attempt is due

		_ = stop()
		l.receiver.MaxSize = 0
		l.receive()
		time.Sleep(90 * time.Second)
		box.expectLeft()
	})
}

func TestWatcherKeepsWhatNoReceiverWouldStore(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it needs links, long paths and names that differ in case")
	}
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		box := l.newOutbox()
		l.receiver.Once, l.sender.Code = false, "sparse"
		l.receive()
		l.must(
			os.Symlink("/etc/hostname", filepath.Join(box.dir, "absolute")),
			os.Symlink("../x", filepath.Join(box.dir, "climbing")),
			os.Symlink("plain", filepath.Join(box.dir, "inside")),
			os.WriteFile(filepath.Join(box.dir, "huge"), nil, 0o600),
			os.Truncate(filepath.Join(box.dir, "huge"), 12<<20),
		)
		box.watch(l.toGroup())
		box.drop(smallFiles("plain", ".PAR3CAST"))
		time.Sleep(time.Minute)

		box.expectLeft(".PAR3CAST", "absolute", "climbing", "huge")
		l.expectDelivered("plain")
		for _, name := range []string{`.PAR3CAST" cannot be sent`, `absolute" was sent`, `climbing" was sent`, `huge" cannot be sent`} {
			if n := l.warningsAbout(name); n != 1 {
				l.Errorf("%d warnings say %q", n, name)
			}
		}
	})
}

func TestLinkThatAReceiverDeclinesIsNotDeleted(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege")
	}
	simulate(t, 1, simnet.Link{Delay: time.Millisecond}, func(l *lab) {
		box, to := l.newOutbox(), l.overQUIC()
		l.receiver.Once = false
		l.receive()
		l.must(os.Symlink("/etc/hostname", filepath.Join(box.dir, "link")))
		box.watch(to)
		box.drop(smallFiles("a", "z"))
		box.expectLeft("link")
		if !l.exists("a") || !l.exists("z") || l.warningsAbout(`"link" was not sent`) != 1 {
			l.Errorf("the warnings are %v", eventsOf[Warning](l))
		}
	})
}

func TestWatcherSaysThatItLacksATemporaryDirectory(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		box := l.newOutbox()
		l.sender.Memory = leastMemory // so that recovery blocks need a file
		l.sender.Protection = Redundancy(1)
		absent := filepath.Join(l.TempDir(), "absent")
		l.Setenv("TMPDIR", absent)
		l.Setenv("TMP", absent)
		box.watch(l.toGroup())
		box.drop(fstest.MapFS{"large": {Data: make([]byte, 300_000), Mode: 0o644}})
		box.expectLeft("large")
		if l.warningsAbout(`"large" was not sent`) != 1 {
			l.Errorf("the warnings are %v", eventsOf[Warning](l))
		}
	})
}

func TestMoveThatFailedIsTriedAgain(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		folder := Folder{Dir: l.TempDir(), MoveTo: l.TempDir(), Settle: time.Second}
		obstacle := filepath.Join(folder.MoveTo, "dir")
		l.must(os.WriteFile(obstacle, nil, 0o600), testtree.Write(folder.Dir, smallFiles("dir/file")))
		l.inBackground(func(ctx context.Context) error { return l.sender.watch(ctx, replayable(), folder, l.toGroup()) })
		time.Sleep(10 * time.Second)
		l.must(os.Remove(obstacle))
		time.Sleep(20 * time.Second)
		_, err := os.Stat(filepath.Join(folder.MoveTo, "dir/file"))
		l.must(err)
		only[Sent](l)
		only[Warning](l)
	})
}
