package send

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/source"
)

// A drain is a link that takes everything.
type drain struct{}

func (drain) Send([]byte, int) error { return nil }
func (drain) MaxDatagram() int       { return 1400 }
func (drain) Overhead() int          { return 28 }
func (drain) Answers() link.Receiver { return nil }
func (drain) Close() error           { return nil }

// opensAfter returns a target whose host name takes so long to resolve, or to fail.
func opensAfter(name string, delay time.Duration, failure error) Target {
	return Target{
		Name: name,
		Goal: plan.Goal{Rate: DefaultRate},
		Dial: func(context.Context) (link.Sender, error) {
			time.Sleep(delay)
			return drain{}, failure
		},
		StandIn: func() (link.Sender, error) { return drain{}, nil },
	}
}

func TestSlowHostNameHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		start, sentAfter := time.Now(), map[string]time.Duration{}
		run := NewRun(Settings{Rounds: 1, Budget: FilesBudget(1 << 20)}, rand.New(rand.NewPCG(1, 1)), func(e report.Event) {
			mu.Lock()
			defer mu.Unlock()
			if sent, ok := e.(report.Sent); ok {
				sentAfter[sent.To] = time.Since(start).Round(time.Second)
			}
		})
		unknown := errors.New("no such host")
		targets := []Target{opensAfter("unknown", 30*time.Second, unknown), opensAfter("slow", 20*time.Second, nil), opensAfter("quick", 0, nil)}
		if err := run.Open(t.Context(), targets); err != nil {
			t.Fatal(err)
		}
		err := errors.Join(run.Send(t.Context(), source.MakeUp(10_000)), run.Close())
		if !errors.Is(err, unknown) || err.Error() != "unknown: no such host" {
			t.Errorf("got %v", err)
		}
		if len(sentAfter) != 2 || sentAfter["quick"] != time.Second || sentAfter["slow"] != 20*time.Second {
			t.Errorf("sent after %v", sentAfter)
		}
	})
}
