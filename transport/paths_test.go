package transport

import (
	"errors"
	"testing"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
	"github.com/par3cast/par3cast/simnet"
)

func TestQUICOverSlowAndLongPaths(t *testing.T) {
	testtree.SkipIfShort(t)
	for name, path := range map[string]simnet.Link{
		"a round trip of 6 s":  {Delay: 3 * time.Second},
		"a round trip of 20 s": {Delay: 10 * time.Second},
		"long and lossy":       {Delay: 3 * time.Second, Loss: 0.05},
		"9600 bit/s":           {Rate: 9600},
		"slow, a short queue":  {Rate: 9600, Queue: 6000, Delay: 300 * time.Millisecond},
		"slow and long":        {Rate: 9600, Delay: 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, path, func(l *lab) {
				to := l.overQUIC()
				l.sender.Timeout = 5 * time.Minute
				tree := oneFile(100_000)
				wait, _ := l.receive()
				l.must(l.sender.Send(l.Context(), FS(tree), to))
				l.must(wait())
				l.expect(tree)
			})
		})
	}
}

func TestQUICSoonFindsAReceiverThatStartsLate(t *testing.T) {
	const late, soon = 103 * time.Second, 6 * time.Second
	simulate(t, 1, simnet.Link{Delay: time.Millisecond, Outages: []simnet.Outage{{Length: late}}}, func(l *lab) {
		to := l.overQUIC()
		l.sender.Timeout = 10 * time.Minute
		wait, _ := l.receive()
		start := time.Now()
		l.must(l.sender.Send(l.Context(), FS(oneFile(1000)), to))
		if took := time.Since(start); took > late+soon {
			l.Errorf("it took %v", took)
		}
		l.must(wait())
	})
}

func TestBlocksThatAreTooLargeForThePathAreNamed(t *testing.T) {
	for name, c := range map[string]struct {
		path    simnet.Link
		isUnfit bool
	}{
		"a small MTU":  {path: simnet.Link{MTU: 1000}, isUnfit: true},
		"heavy loss":   {path: simnet.Link{Loss: 0.7}},
		"a late start": {path: simnet.Link{Outages: []simnet.Outage{{Start: time.Microsecond, Length: 2 * time.Second}}}},
	} {
		simulate(t, 1, c.path, func(l *lab) {
			l.sender.Rate = 5e6
			l.receiver.Timeout = time.Minute
			if err := l.transfer(FS(oneFile(2 << 20))); !errors.Is(err, ErrIncomplete) {
				l.Fatalf("%s: got %v", name, err)
			}
			named := 0
			for _, warning := range eventsOf[Warning](l) {
				if _, ok := errors.AsType[*link.UnfitError](warning.Err); ok {
					named++
				}
			}
			if c.isUnfit && (named != 1 || only[Incomplete](l).Outage > 0) || !c.isUnfit && named > 0 {
				l.Errorf("%s: got %+v and %+v", name, eventsOf[Warning](l), only[Incomplete](l))
			}
		})
	}
}
