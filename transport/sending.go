package transport

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

// A sending is one run of a Sender: its lines, and the transfers that go over them.
type sending struct {
	*Sender
	emit    func(Event)
	run     uint64
	lines   []*line
	sealing sealing
	topUp   *topUp  // nil for a whole send
	series  *series // nil if there is one transfer
}

// begin opens the lines. It transmits nothing.
func (s *Sender) begin(ctx context.Context, to []Endpoint) (*sending, error) {
	r := &sending{Sender: s, emit: oneAtATime(s.OnEvent), run: rand.Uint64()}
	r.topUp, _ = parseTopUp(s.TopUp) // Sender.check has seen it
	var err error
	if r.sealing, err = s.newSealing(); err != nil {
		return nil, invalid(err)
	}
	for _, e := range to {
		l, err := r.dial(ctx, e)
		if err != nil {
			return nil, errors.Join(err, r.close())
		}
		r.lines = append(r.lines, l)
	}
	return r, nil
}

func (r *sending) close() (err error) {
	for _, l := range r.lines {
		err = errors.Join(err, l.close())
	}
	return err
}

// outageLimit is how long a dead interface is waited for; zero is for ever.
func (r *sending) outageLimit() time.Duration {
	if r.series != nil || r.Rounds == Endless {
		return r.Timeout
	}
	return r.patience()
}

// only scans an input, and plans it as the run's one transfer.
func (r *sending) only(ctx context.Context, in Input) (*outgoing, error) {
	files, err := in.scan(ctx)
	if err != nil {
		return nil, err
	}
	const forTheRest = 128 << 20
	files.Keep((r.memory() - forTheRest) * 4 / 9)
	return r.prepare(ctx, files, position{})
}
