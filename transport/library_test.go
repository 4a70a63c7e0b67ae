package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// collect has the receiver put its files into a map, each once.
func (l *lab) collect() fstest.MapFS {
	got := fstest.MapFS{}
	l.receiver.Out = ""
	l.receiver.OnFile = func(f IncomingFile) error {
		data, err := io.ReadAll(f.Content)
		if got[f.Path] != nil || int64(len(data)) != f.Bytes || len(f.Hash) != 64 {
			l.Errorf("%+v has come twice, or wrong", f)
		}
		got[f.Path] = &fstest.MapFile{Data: data, Mode: f.Mode, ModTime: f.ModTime}
		return err
	}
	return got
}

func (l *lab) expectFiles(got, want fstest.MapFS) {
	l.Helper()
	var files int
	for name, w := range want {
		if !w.Mode.IsRegular() {
			continue
		}
		files++
		if g := got[name]; g == nil || !bytes.Equal(g.Data, w.Data) || g.Mode != w.Mode || g.ModTime.Unix() != w.ModTime.Unix() {
			l.Fatalf("%s has not come as it was", name)
		}
	}
	if len(got) != files {
		l.Errorf("%d files came, of %d", len(got), files)
	}
}

func withoutTemporaryFiles(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent")
	t.Setenv("TMPDIR", absent)
	t.Setenv("TMP", absent)
}

func TestMessagesAndTreesNeedNoDisk(t *testing.T) {
	messages := 3000
	if testing.Short() {
		messages = 200
	}
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		withoutTemporaryFiles(l.T)
		l.receiver.Once = false
		l.receiver.OnEvent = nil
		l.sender.OnEvent = nil
		got := l.collect()
		_, stop := l.receive()

		want := testtree.Small(30)
		l.must(l.send(FS(want)))
		want["packed/a"] = testtree.File(1, 100_000)
		want["packed/zeros"] = &fstest.MapFile{Data: make([]byte, 100_000), Mode: 0o600, ModTime: time.Unix(1, 0)}
		packer := Sender{Compress: true}
		l.must(packer.Send(l.Context(), FS(fstest.MapFS{"packed/a": want["packed/a"], "packed/zeros": want["packed/zeros"]}), l.toGroup()))
		want["stdin"] = &fstest.MapFile{Data: testtree.Bytes(2, 20_000)}
		l.must(l.send(Pipe(trickle(want["stdin"].Data, 5000, time.Second))))

		var sending sync.WaitGroup
		for i := range messages {
			name, data := fmt.Sprint("message-", i), testtree.Bytes(i, i%300)
			want[name] = &fstest.MapFile{Data: data}
			time.Sleep(time.Millisecond)
			sending.Go(func() {
				if err := l.send(Bytes(name, data)); err != nil {
					l.Error(err)
				}
			})
		}
		sending.Wait()
		_ = stop()
		l.expectFiles(got, want)
	})
}

func TestTransferBeyondTheMemoryWaitsOnADiskOrIsRefused(t *testing.T) {
	simulate(t, 1, simnet.Link{Loss: 0.02}, func(l *lab) {
		temporary := l.TempDir()
		l.Setenv("TMPDIR", temporary)
		l.Setenv("TMP", temporary)
		l.receiver.Memory = 8 * mebibyte
		got := l.collect()
		want := oneFile(3 * mebibyte)
		l.must(l.transfer(FS(want)))
		l.expectFiles(got, want)
		if left, err := os.ReadDir(temporary); len(left) > 0 || err != nil {
			l.Errorf("%v is left: %v", left, err)
		}

		l.must(os.Remove(temporary))
		time.Sleep(time.Minute)
		if err := l.transfer(FS(want)); !errors.Is(err, ErrRefused) || !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "memory") {
			l.Errorf("got %v", err)
		}
	})
}

func TestEqualMessagesAreEachDelivered(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var calls int
		l.receiver = Receiver{Timeout: 5 * time.Second, OnFile: func(IncomingFile) error {
			calls++
			return nil
		}}
		wait, _ := l.receive()
		var sending sync.WaitGroup
		for range 5 {
			sending.Go(func() { _ = l.send(Bytes("ping", []byte("ping"))) }) // the count tells
		}
		sending.Wait()
		if err := wait(); err != nil || calls != 5 {
			l.Errorf("got %v, after %d calls", err, calls)
		}
	})
}

func TestFailingOnFileRefusesOnlyItsTransfer(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		broken := errors.New("broken")
		got := l.collect()
		collect := l.receiver.OnFile
		l.receiver.OnFile = func(f IncomingFile) error {
			if f.Path == "b" {
				return broken
			}
			return collect(f)
		}
		l.receiver.Once = false
		l.receiver.Timeout = 30 * time.Second
		wait, _ := l.receive()
		l.sender.Rounds = 10
		l.must(l.send(FS(fstest.MapFS{"a": {}, "b": {}})))
		l.must(l.send(Bytes("c", nil)))
		if err := wait(); !errors.Is(err, broken) || !errors.Is(only[Refused](l).Err, broken) || len(got) != 2 {
			l.Errorf("got %v and %v", err, got)
		}
	})
}

func TestAcceptIsAskedOnceAndBeforeAnythingIsStaged(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		tooLarge := errors.New("too large")
		var offers []Offer
		l.receiver.Accept = func(o Offer) error {
			offers = append(offers, o)
			if o.Bytes > 100 || o.Pipe {
				return tooLarge
			}
			return nil
		}
		wait, _ := l.receive()
		l.must(l.send(Bytes("large", make([]byte, 50_000))))
		l.must(l.send(Pipe(trickle(make([]byte, 3000), 1000, time.Second))))
		time.Sleep(10 * time.Second)
		if used := bytesIn(l.receiver.Out); used > 0 {
			l.Errorf("%d bytes are staged", used)
		}
		l.must(l.send(Bytes("small", []byte("hello"))))
		l.must(wait())
		refusals := eventsOf[Refused](l)
		if len(offers) != 3 || len(refusals) != 2 || offers[0].Name != "large" || only[File](l).Path != "small" {
			l.Fatalf("got %+v and %+v", offers, refusals)
		}
		for _, e := range refusals {
			if !errors.Is(e.Err, ErrDeclined) || !errors.Is(e.Err, tooLarge) {
				l.Errorf("got %+v", e)
			}
		}
	})
}

func TestListenerKeepsWhatComesBeforeReceive(t *testing.T) {
	var got []string
	r := Receiver{Once: true, OnMessage: func(m Message) error {
		got = append(got, string(m.Data))
		return nil
	}}
	listener, err := r.Listen(t.Context(), URL("udp://127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	messages := make(chan []byte, 1)
	messages <- []byte("early")
	close(messages)
	sender := Sender{Protection: Survive(0.05, 0)}
	err = errors.Join(sender.Send(t.Context(), Feed(messages), URL(listener.URL)), listener.Receive(t.Context()), listener.Close())
	if again := listener.Receive(t.Context()); err != nil || len(got) != 1 || !errors.Is(again, net.ErrClosed) {
		t.Errorf("got %q, %v and %v", got, err, again)
	}
}

// A seekingFS has files that can seek, and not be read at an offset.
type seekingFS struct {
	fstest.MapFS
	read *atomic.Int64
}

type seekingFile struct {
	fs.File
	io.Seeker
	read *atomic.Int64
}

func (s seekingFS) Open(name string) (fs.File, error) {
	f, err := s.MapFS.Open(name)
	if seeker, ok := f.(io.Seeker); ok {
		return seekingFile{File: f, Seeker: seeker, read: s.read}, nil
	}
	return f, err
}

func (f seekingFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	f.read.Add(int64(n))
	return n, err
}

func TestFileThatSeeksIsNotReadFromItsStartAgain(t *testing.T) {
	testtree.SkipIfShort(t)
	const size = 24 * mebibyte
	files := seekingFS{MapFS: oneFile(size), read: new(atomic.Int64)}
	sender := Sender{Memory: 4 * mebibyte}
	if err := sender.Send(t.Context(), FS(files), Writer(io.Discard)); err != nil {
		t.Fatal(err)
	}
	plain := countingAt{MapFS: files.MapFS, read: new(atomic.Int64)}
	if err := sender.Send(t.Context(), FS(plain), Writer(io.Discard)); err != nil || files.read.Load() > plain.read.Load()*11/10 {
		t.Errorf("%d bytes were read, and %d at offsets: %v", files.read.Load(), plain.read.Load(), err)
	}
}

// A countingAt has files that are read at offsets.
type countingAt struct {
	fstest.MapFS
	read *atomic.Int64
}

type countingFile struct {
	fs.File
	at   io.ReaderAt
	read *atomic.Int64
}

func (c countingAt) Open(name string) (fs.File, error) {
	f, err := c.MapFS.Open(name)
	if at, ok := f.(io.ReaderAt); ok {
		return countingFile{File: f, at: at, read: c.read}, nil
	}
	return f, err
}

func (f countingFile) ReadAt(p []byte, offset int64) (int, error) {
	f.read.Add(int64(len(p)))
	return f.at.ReadAt(p, offset)
}

func TestOnlyASendThatCanBeMadeAgainGetsATicket(t *testing.T) {
	for name, c := range map[string]struct {
		in        Input
		hasTicket bool
	}{"disk": {onDisk(t, oneFile(100_000)), true}, "memory": {FS(oneFile(100_000)), false}, "bytes": {Bytes("b", make([]byte, 100_000)), false}} {
		simulate(t, 1, simnet.Link{Loss: 0.5}, func(l *lab) {
			if err := l.transfer(c.in); !errors.Is(err, ErrIncomplete) || (only[Incomplete](l).Ticket != "") != c.hasTicket && runtime.GOOS != "windows" {
				l.Errorf("%s: got %v and %+v", name, err, only[Incomplete](l))
			}
		})
	}
}

func TestEventsPrintWellInALog(t *testing.T) {
	var text bytes.Buffer
	log := slog.New(slog.NewJSONHandler(&text, nil))
	events := []Event{
		Complete{Set: [8]byte{1}, Name: "a", BlocksRepaired: 2, Losses: Losses{LinkLosses: 3}},
		Refused{Err: context.Canceled},
		Missed{Files: &MissedFiles{Paths: []string{"p"}}},
		PeerStatus{State: PeerSlow},
		Warning{Message: "m"},
	}
	for _, e := range events {
		log.Info("event", "e", e)
	}
	log.Info("failure", "e", &SilenceError{})
	for _, want := range []string{
		`{"kind":"complete","set":"0100000000000000","name":"a","blocks_repaired":2,"link_losses":3}`,
		`{"kind":"refused","err":"context canceled"}`,
		`{"kind":"missed","files":{"paths":["p"]}}`,
		`{"kind":"peer_status","state":"slow"}`,
		`{"kind":"warning","message":"m"}`,
		`"no transfer was found`,
	} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%s is not in %s", want, &text)
		}
	}
}
