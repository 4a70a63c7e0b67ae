package transport

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

// kill returns a copy of the receiver's directory as a kill would leave it.
func (l *lab) kill(stop func() error) string {
	synctest.Wait()
	left := filepath.Join(l.TempDir(), "out")
	l.must(os.CopyFS(left, os.DirFS(l.receiver.Out)))
	_ = stop()
	return left
}

// restartAlone runs a new receiver that hears no sender.
func (l *lab) restartAlone() error {
	l.events = nil
	l.world.wrapOutput = nil
	l.receiver.Timeout = 5 * time.Second
	wait, _ := l.join()
	return wait()
}

func TestRestartDeliversWithoutTheSender(t *testing.T) {
	nested := testtree.Small(40)
	for name, tree := range map[string]fstest.MapFS{"no block": oneFile(5), "one file": oneFile(50_000), "a nested index": nested} {
		for _, killed := range []bool{false, true} {
			simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
				l.guard(rightKeys["signed"])
				l.stallDeliveries()
				_, stop := l.receive()
				l.must(l.send(FS(tree)))
				if killed {
					l.receiver.Out = l.kill(stop)
				} else if err := stop(); !errors.Is(err, context.Canceled) || l.outcomes() != 0 {
					l.Fatalf("%s: stopping gave %v, and %d outcomes", name, err, l.outcomes())
				}
				l.receiver.Save = l.TempDir()
				l.must(l.restartAlone(), os.RemoveAll(l.receiver.Out+"/.par3cast/signed"))
				only[Complete](l)
				only[Saved](l)
				_ = os.Remove(l.receiver.Out + "/.par3cast")
				l.expect(tree)
			})
		}
	}
}

func TestRestartDeliversTheWholeFilesOfAShortTransferOnce(t *testing.T) {
	tree := fstest.MapFS{"a": testtree.File(1, 100_000), "b": testtree.File(2, 1<<20)}
	in := onDisk(t, tree)
	for _, killed := range []bool{false, true} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			l.receiver.Save = l.TempDir()
			datagrams := l.capture(in, nil)
			_, stop := l.receive()
			l.interleave([][][]byte{datagrams[:len(datagrams)/2]}, time.Millisecond)
			time.Sleep(time.Second)
			if killed {
				l.receiver.Out = l.kill(stop)
			}
			_ = stop()

			err := l.restartAlone()
			if !errors.Is(err, ErrIncomplete) || only[File](l).Path != "a" || only[Incomplete](l).Ticket == "" {
				l.Fatalf("got %v", err)
			}
			only[Saved](l)
			if _, isSilence := errors.AsType[*SilenceError](l.restartAlone()); !isSilence || len(eventsOf[File](l)) > 0 {
				l.Errorf("a second restart gave %v", l.events)
			}
			l.must(l.transfer(in))
			l.expect(tree)
		})
	}
}

func TestStrandedShortTransferDoesNotEndAReceiverThatWantsOne(t *testing.T) {
	tree := oneFile(300_000)
	in := onDisk(t, tree)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		datagrams := l.capture(in, nil)
		_, stop := l.receive()
		l.interleave([][][]byte{datagrams[:100]}, time.Millisecond)
		_ = stop()
		wait, _ := l.join()
		time.Sleep(time.Minute)
		l.must(l.send(in), wait())
		l.expect(tree)
	})
}

func TestPipeOutlivesItsReceiver(t *testing.T) {
	data := testtree.Bytes(1, 300_000)
	for _, killed := range []bool{false, true} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			_, stop := l.receive()
			sent := make(chan error)
			go func() { sent <- l.send(Pipe(trickle(data, 100_000, 5*time.Second))) }()
			time.Sleep(3 * time.Second)
			if killed {
				l.receiver.Out = l.kill(stop)
			}
			_ = stop()
			e := only[Incomplete](l)
			if start, _ := os.ReadFile(e.Staging); e.CutOff == "" || !bytes.Equal(start, data[:100_000]) {
				l.Errorf("stopping gave %+v, and %d bytes", e, len(start))
			}
			wait, _ := l.join()
			l.must(<-sent, wait())
			if got, _ := os.ReadFile(l.receiver.Out + "/stdin"); !bytes.Equal(got, data) || l.exists(".par3cast") {
				l.Errorf("got %d bytes", len(got))
			}
		})
	}
}

func TestStoppedPipeIsReportedOnce(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		_, stop := l.receive()
		stopSender := l.inBackground(func(ctx context.Context) error {
			return l.sender.Send(ctx, Pipe(trickle(make([]byte, 2000), 1000, 5*time.Second)), l.toGroup())
		})
		time.Sleep(3 * time.Second)
		_ = stop()
		partial := only[Incomplete](l).Staging
		_ = stopSender()
		time.Sleep(5 * time.Second)
		if _, isSilence := errors.AsType[*SilenceError](l.restartAlone()); !isSilence || l.outcomes() > 0 {
			l.Errorf("the restart gave %v", l.events)
		}
		if start, err := os.ReadFile(partial); len(start) != 1000 {
			l.Errorf("%d bytes are left: %v", len(start), err)
		}
	})
}

// upheavals are what may happen to a directory under a receiver.
var upheavals = map[string]func(dir string) error{
	"removed":         os.RemoveAll,
	"made anew":       func(dir string) error { return errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)) },
	"moved":           func(dir string) error { return os.Rename(dir, dir+".old") },
	"staging removed": func(dir string) error { return os.RemoveAll(dir + "/.par3cast") },
}

func TestDirectoriesAreWhateverHasTheirNames(t *testing.T) {
	testtree.SkipOnWindows(t, "to move and remove directories whose files are open")
	tree := testtree.Small(30)
	tree["large"] = testtree.File(1, 300_000)
	piped := testtree.Bytes(2, 60_000)
	for name, upset := range upheavals {
		simulate(t, 1, simnet.Link{Loss: 0.02}, func(l *lab) {
			l.receiver.Once = false
			l.receiver.Timeout = 5 * time.Second
			l.receiver.Out = filepath.Join(l.TempDir(), "out")
			l.receiver.Save = filepath.Join(l.TempDir(), "saved")
			l.sender.Rate = 1e6
			wait, _ := l.receive()
			sent := make(chan error)
			go func() { sent <- l.send(FS(tree)) }()
			go func() {
				to := Conn(l.listen(host(1)), l.in.LocalAddr())
				sent <- new(Sender).Send(l.Context(), Pipe(trickle(piped, 20_000, 1500*time.Millisecond)), to)
			}()
			time.Sleep(1300 * time.Millisecond)
			synctest.Wait()
			l.must(upset(l.receiver.Out), upset(l.receiver.Save), <-sent, <-sent, wait())

			got, _ := os.ReadFile(l.receiver.Out + "/stdin")
			if !bytes.Equal(got, piped) || l.outcomes() != 2 {
				l.Fatalf("%s: the pipe has %d bytes, after %d outcomes", name, len(got), l.outcomes())
			}
			l.must(os.Remove(l.receiver.Out + "/stdin"))
			l.expect(tree)
			saves := eventsOf[Saved](l)
			_, err := os.Stat(filepath.Join(l.receiver.Save, saves[len(saves)-1].Path))
			l.must(err)
		})
	}
}

func TestCarouselIsTakenUpAgainAfterAFaultHasPassed(t *testing.T) {
	tree := oneFile(100_000)
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.sender.Rounds = Endless
		l.sender.Rate = 1e6
		obstacle := filepath.Join(l.receiver.Out, ".par3cast")
		l.must(os.WriteFile(obstacle, nil, 0o600))
		l.receive()
		l.inBackground(func(ctx context.Context) error { return l.sender.Send(ctx, FS(tree), l.toGroup()) })
		time.Sleep(time.Minute)
		l.must(os.Remove(obstacle))
		time.Sleep(20 * time.Second)
		synctest.Wait()
		only[Refused](l)
		if losses := only[Complete](l).Losses; losses.LinkLosses > 0 {
			l.Errorf("what went by meanwhile counts as lost: %+v", losses)
		}
		l.expect(tree)
	})
}

func TestWholeTransferIsStoredOnceAFaultHasPassed(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Once = false
		l.receiver.Timeout = 5 * time.Minute
		l.receiver.Save = filepath.Join(l.TempDir(), "saved")
		wait, _ := l.receive()
		synctest.Wait()
		l.must(os.Remove(l.receiver.Save), os.WriteFile(l.receiver.Save, nil, 0o600), l.send(FS(oneFile(10_000))))
		time.Sleep(time.Minute)
		l.must(os.Remove(l.receiver.Save), wait())
		if !strings.Contains(only[Refused](l).Message, "cannot save") || only[Saved](l).Path != "file.par3" {
			l.Errorf("got %+v", only[Refused](l))
		}
		only[Complete](l)
		l.expect(oneFile(10_000))
	})
}

func TestLoopOfOneShotReceiversGetsEachMessageOnce(t *testing.T) {
	messages := []string{"first", "second", strings.Repeat("third", 20_000), "piped"}
	simulate(t, 1, simnet.Link{Loss: 0.05}, func(l *lab) {
		out := l.toWriter()
		l.receiver.Timeout = 10 * time.Second
		results := make(chan []error)
		go func() {
			var errs []error
			for len(errs) == 0 || errs[len(errs)-1] == nil {
				errs = append(errs, l.receiver.Receive(l.Context(), l.listenAt))
			}
			results <- errs
		}()
		for _, message := range messages[:3] {
			l.must(l.send(FS(fstest.MapFS{"message": {Data: []byte(message)}})))
		}
		l.must(l.send(Pipe(strings.NewReader(messages[3]))))
		errs := <-results
		_, isSilence := errors.AsType[*SilenceError](errs[len(errs)-1])
		if got := string(out.bytes()); got != strings.Join(messages, "") || !isSilence {
			l.Errorf("got %.60q, and %v", got, errs)
		}
	})
}

func TestOneShotReceiversShareOutWhatCameTogether(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		want, transfers := l.smallTransfers(3)
		l.world.wrapOutput = func(o sink.Output) sink.Output { // so that it has read them all before it ends
			return slowOutput{Output: o, wait: func(context.Context) { time.Sleep(time.Millisecond) }}
		}
		l.must(l.replay(slices.Concat(transfers...)))
		for range 2 {
			l.must(l.restartAlone())
			only[Complete](l)
		}
		l.expect(want)
	})
}

func TestOneShotReceiversGetOverlappingMessagesOnce(t *testing.T) {
	const messages = 5
	for _, toWriter := range []bool{false, true} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			if toWriter {
				l.toWriter()
			}
			l.receiver.Timeout = 5 * time.Second
			for i := range messages {
				time.AfterFunc(time.Duration(i)*300*time.Millisecond, func() {
					s := Sender{Name: string(rune('a' + i))}
					_ = s.Send(l.Context(), FS(fstest.MapFS{s.Name: testtree.File(i, 100)}), l.toGroup())
				})
			}
			for l.receiver.Receive(l.Context(), l.listenAt) == nil {
				continue
			}
			var names []string
			for _, e := range eventsOf[Complete](l) {
				names = append(names, e.Name)
			}
			slices.Sort(names)
			if toWriter { // which cannot stage for the next receiver
				names = slices.Compact(names)
			}
			if got := strings.Join(names, ""); got != "abcde" {
				l.Errorf("to a writer %v: got %q", toWriter, got)
			}
		})
	}
}
