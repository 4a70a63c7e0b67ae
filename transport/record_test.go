package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"testing"
	"testing/fstest"
	"time"

	"lukechampine.com/blake3"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
	"github.com/par3cast/par3cast/simnet"
)

var bothDialects = []packetio.Dialect{packetio.Standard, packetio.Draft2021}

func b3sum(content []byte) string { return fmt.Sprintf("%x", blake3.Sum256(content)) }

// A log has each file's size and hash, by its path.
type log map[string]string

func logOf(tree fstest.MapFS) log {
	want := log{}
	for path, file := range tree {
		if file.Mode.IsRegular() {
			want[path] = fmt.Sprint(len(file.Data), " ", b3sum(file.Data))
		}
	}
	return want
}

func (l *lab) expectLoggedAsSent(tree fstest.MapFS) {
	l.Helper()
	got := log{}
	for _, e := range eventsOf[SentFile](l) {
		got[e.Path] += fmt.Sprint(e.Bytes, " ", e.Hash)
	}
	if want := logOf(tree); !maps.Equal(got, want) {
		l.Errorf("the sender logged %v, want %v", got, want)
	}
}

func (l *lab) expectLoggedAsReceived(tree fstest.MapFS) {
	l.Helper()
	got := log{}
	for _, e := range eventsOf[File](l) {
		got[e.Path] += fmt.Sprint(e.Bytes, " ", e.Hash)
	}
	if want := logOf(tree); !maps.Equal(got, want) {
		l.Errorf("the receiver logged %v, want %v", got, want)
	}
}

func TestBothEndsLogEachFile(t *testing.T) {
	several := fstest.MapFS{"empty": {}, "tiny": testtree.File(1, 5), "d/a": testtree.File(2, 2000), "d/b": testtree.File(3, 600_000)}
	for _, dialect := range bothDialects {
		for _, loss := range []float64{0, 0.03} {
			for _, tree := range []fstest.MapFS{several, oneFile(0), oneFile(100_003)} {
				simulateRecorded(t, simnet.Link{Loss: loss}, func(l *lab) {
					l.sender.Dialect = dialect
					var whole string
					if file := tree["file"]; file != nil {
						whole = b3sum(file.Data)
					}
					for range 2 { // the second time, all is in place already
						l.events = nil
						l.must(l.transfer(FS(tree)))
						l.expectLoggedAsSent(tree)
						l.expectLoggedAsReceived(tree)
						if e := only[Complete](l); e.Hash != whole || e.Signer != "" || e.Set != eventsOf[SentFile](l)[0].Set {
							l.Errorf("%v: got %+v, want the hash %q", dialect, e, whole)
						}
						time.Sleep(time.Second)
					}
				})
			}
		}
	}
}

func TestWholeFilesOfAShortTransferAreLogged(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 100_000), "b": testtree.File(2, 400_000)}
	for _, dialect := range bothDialects {
		simulateRecorded(t, simnet.Link{}, func(l *lab) {
			l.sender.Dialect = dialect
			datagrams := l.capture(FS(tree), nil)
			if err := l.receiveFile(datagrams[:len(datagrams)/2]); !errors.Is(err, ErrIncomplete) {
				l.Fatalf("got %v", err)
			}
			l.expectLoggedAsReceived(fstest.MapFS{"a": tree["a"]})
		})
	}
}

// The receiver finds the files by their hashes, and takes none of their blocks.
func TestFilesThatAReceiverHasAreLoggedAtBothEnds(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 300_000), "b": testtree.File(2, 400_000)}
	in := onDisk(t, tree)
	for _, dialect := range bothDialects {
		simulateRecorded(t, simnet.Link{}, func(l *lab) {
			l.sender.Dialect = dialect
			l.sender.Confirm = 1
			l.receiver.Feedback = true
			for range 2 {
				l.events = nil
				l.must(l.transfer(in))
				l.expectLoggedAsSent(tree)
				l.expectLoggedAsReceived(tree)
				time.Sleep(time.Second)
			}
		})
	}
}

func TestPipeIsLoggedAsOneFile(t *testing.T) {
	for _, size := range []int{0, 250_001} {
		data := testtree.Bytes(1, size)
		tree := fstest.MapFS{"stdin": {Data: data}}
		for _, toWriter := range []bool{false, true} {
			simulateRecorded(t, simnet.Link{Loss: 0.02}, func(l *lab) {
				l.guard(guard{Sender{Identity: alice}, Receiver{Trust: public(bob, alice)}})
				if toWriter {
					l.toWriter()
				}
				l.must(l.transfer(Pipe(trickle(data, 100_000, time.Second))))
				l.expectLoggedAsSent(tree)
				if !toWriter {
					l.expectLoggedAsReceived(tree)
				}
				if e := only[Complete](l); e.Hash != b3sum(data) || e.Signer != alice.Public().String() || e.Set != only[SentFile](l).Set {
					l.Errorf("%d bytes: got %+v", size, e)
				}
			})
		}
	}
}

func TestFileForAWriterHasItsHashInTheOutcome(t *testing.T) {
	simulateRecorded(t, simnet.Link{}, func(l *lab) {
		tree := oneFile(30_000)
		l.toWriter()
		l.must(l.transfer(FS(tree)))
		if e := only[Complete](l); e.Hash != b3sum(tree["file"].Data) {
			l.Errorf("got %+v", e)
		}
	})
}

func TestPipeThatIsOnlySavedHasNoHash(t *testing.T) {
	simulateRecorded(t, simnet.Link{}, func(l *lab) {
		l.receiver.Save = l.receiver.Out
		l.receiver.Out = ""
		l.must(l.transfer(Pipe(trickle(make([]byte, 2000), 1000, time.Second))))
		if e := only[Complete](l); e.Hash != "" {
			l.Errorf("got %+v", e)
		}
	})
}

func TestResumedPipeHasTheHashOfAllAndTheSignerOfAll(t *testing.T) {
	data := testtree.Bytes(1, 30_000)
	for signer, firstTrust := range map[string][]keys.PublicKey{alice.Public().String(): public(alice), "": nil} {
		simulateRecorded(t, simnet.Link{}, func(l *lab) {
			l.guard(guard{Sender{Identity: alice}, Receiver{Trust: firstTrust}})
			_, stop := l.receive()
			sent := make(chan error)
			go func() { sent <- l.send(Pipe(trickle(data, 10_000, 5*time.Second))) }()
			time.Sleep(3 * time.Second)
			_ = stop()
			l.receiver.Trust = public(alice)
			wait, _ := l.join()
			l.must(<-sent, wait())
			l.expectLoggedAsReceived(fstest.MapFS{"stdin": {Data: data}})
			if e := only[Complete](l); e.Hash != b3sum(data) || e.Signer != signer || only[File](l).Signer != signer {
				l.Errorf("got %+v and %+v, want the signer %q", e, only[File](l), signer)
			}
		})
	}
}

func TestOnlyAVerifiedSignatureNamesASigner(t *testing.T) {
	for signer, trust := range map[string][]keys.PublicKey{alice.Public().String(): public(bob, alice), "": nil} {
		simulateRecorded(t, simnet.Link{}, func(l *lab) {
			l.guard(guard{Sender{Identity: alice}, Receiver{Trust: trust}})
			l.must(l.transfer(FS(oneFile(3000))))
			if only[File](l).Signer != signer || only[Complete](l).Signer != signer {
				l.Errorf("got %+v, want the signer %q", l.events, signer)
			}
		})
	}
}

func TestWatcherLogsEachFile(t *testing.T) {
	simulateRecorded(t, simnet.Link{}, func(l *lab) {
		outbox := l.newOutbox()
		stop := outbox.watch(l.toGroup())
		files := smallFiles("a", "d/b")
		outbox.drop(files)
		_ = stop()
		l.expectLoggedAsSent(files)
		if e := eventsOf[SentFile](l)[0]; e.To != l.toGroup().String() {
			l.Errorf("got %+v", e)
		}
	})
}

func TestWhatHasNotLeftIsNotLogged(t *testing.T) {
	unconfirmed := Sender{Confirm: 1, Timeout: time.Second}
	for name, c := range map[string]struct {
		sender Sender
		in     Input
	}{
		"unconfirmed":       {unconfirmed, FS(oneFile(3000))},
		"unconfirmed pipe":  {unconfirmed, Pipe(bytes.NewReader(make([]byte, 3000)))},
		"top-up":            {Sender{TopUp: "5%"}, FS(oneFile(100_000))},
		"stopped":           {Sender{Rate: 10e3}, FS(oneFile(100_000))},
		"less than a round": {Sender{Rate: 10e3, Rounds: Endless}, FS(oneFile(100_000))},
	} {
		simulateRecorded(t, simnet.Link{}, func(l *lab) {
			l.sender = c.sender
			l.sender.OnEvent = l.record
			l.sendFor(10*time.Second, c.in)
			if logged := eventsOf[SentFile](l); logged != nil || eventsOf[Plan](l) == nil {
				l.Errorf("%s: got %+v", name, l.events)
			}
		})
	}
}

func TestEndlessCarouselLogsOnceWhenItIsStopped(t *testing.T) {
	simulateRecorded(t, simnet.Link{}, func(l *lab) {
		tree := oneFile(3000)
		l.sender.Rounds = Endless
		l.sendFor(5*time.Second, FS(tree))
		l.expectLoggedAsSent(tree)
	})
}

// sendFor stops a send after a while, and passes over its result.
func (l *lab) sendFor(limit time.Duration, in Input) {
	stop := l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, in, l.toGroup()) })
	time.Sleep(limit)
	_ = stop()
}

// simulateRecorded is simulate with a sender that reports its files.
func simulateRecorded(t *testing.T, link simnet.Link, test func(*lab)) {
	simulate(t, 1, link, func(l *lab) {
		l.sender.RecordFiles = true
		test(l)
	})
}
