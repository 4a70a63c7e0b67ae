package transport

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestWriterIsNotUsedAfterReceiveHasReturned(t *testing.T) {
	for takes, wantWaited := range map[time.Duration]bool{time.Second: true, time.Hour: false} {
		simulate(t, 1, simnet.Link{}, func(l *lab) {
			var started, finished atomic.Int64
			l.receiver.Out = ""
			l.receiver.Writer = writerFunc(func(p []byte) (int, error) {
				started.Add(1)
				time.Sleep(takes)
				finished.Add(1)
				return len(p), nil
			})
			_, stop := l.receive()
			l.must(l.send(FS(oneFile(3 << 20))))
			err := stop()
			atReturn, waited := started.Load(), started.Load() == finished.Load()
			time.Sleep(2 * time.Hour)
			if !errors.Is(err, context.Canceled) || atReturn == 0 || started.Load() != atReturn || waited != wantWaited {
				l.Errorf("with writes of %v: got %v, after %d of %d writes", takes, err, atReturn, started.Load())
			}
		})
	}
}

func TestRefusalsKeepTheirCausesAndComeOnce(t *testing.T) {
	broken := errors.New("the disk is on fire")
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		l.receiver.Out = ""
		l.receiver.Writer = writerFunc(func([]byte) (int, error) { return 0, broken })
		err := l.transfer(FS(oneFile(1000)))
		if !errors.Is(err, ErrRefused) || !errors.Is(err, broken) || !errors.Is(only[Refused](l).Err, broken) {
			l.Errorf("got %v", err)
		}
	})
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		tree := fstest.MapFS{strings.Repeat("a", 300): testtree.File(1, 100), strings.Repeat("b", 300): testtree.File(2, 100)}
		err := l.transfer(FS(tree))
		if !errors.Is(err, syscall.ENAMETOOLONG) || !strings.Contains(only[Refused](l).Message, "1 more") || len(eventsOf[Warning](l)) != 2 {
			l.Errorf("got %v", err)
		}
	})
}

func TestOneReceiverGivesOneEventAtATime(t *testing.T) {
	simulate(t, 1, simnet.Link{}, func(l *lab) {
		var inside, events atomic.Int64
		l.receiver.OnEvent = func(Event) {
			if inside.Add(1) > 1 {
				l.Error("two events at once")
			}
			time.Sleep(time.Millisecond)
			inside.Add(-1)
			events.Add(1)
		}
		l.receiver.Timeout = time.Second
		var calls sync.WaitGroup
		for i := range 4 {
			at := Conn(l.listen(host(i)), nil)
			calls.Go(func() { _ = l.receiver.Receive(l.Context(), at) })
		}
		calls.Wait()
		if events.Load() != 4 {
			l.Errorf("%d events came", events.Load())
		}
	})
}
