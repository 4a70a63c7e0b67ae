package receive

import (
	"context"

	"github.com/par3cast/par3cast/internal/receive/deliver"
	"github.com/par3cast/par3cast/internal/receive/transfer"
)

// A line is the transfers whose turn with the deliverer has come, first come first served.
type line struct {
	deliverer deliver.Deliverer
	waiting   []*transfer.Transfer
	current   *transfer.Transfer // nil while the deliverer is idle
	results   chan deliver.Result
}

func newLine(d deliver.Deliverer) line {
	return line{deliverer: d, results: make(chan deliver.Result, 1)}
}

func (l *line) isBusy() bool { return l.current != nil }

// join may be called again for one that is waiting.
func (l *line) join(t *transfer.Transfer) { l.waiting = append(l.waiting, t) }

// next returns nil if nobody waits. It passes over those that have ended meanwhile.
func (l *line) next() *transfer.Transfer {
	for len(l.waiting) > 0 {
		t := l.waiting[0]
		l.waiting[0] = nil
		l.waiting = l.waiting[1:]
		if t.State() == transfer.Delivering {
			return t
		}
	}
	return nil
}

// start has a job done on the deliverer's goroutine. Its result comes from results.
func (l *line) start(ctx context.Context, t *transfer.Transfer, job deliver.Job) {
	l.current = t
	deliverer, results := l.deliverer, l.results
	go func() { results <- deliverer.Deliver(ctx, job) }()
}

// finish returns the transfer whose result has come.
func (l *line) finish() *transfer.Transfer {
	t := l.current
	l.current = nil
	return t
}
