package transport

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/packetio"
)

// A series is a run of many transfers: the pieces of a pipe, or the batches of a
// folder. A short one is stretched and leaves the link partly idle, so the next
// ones start beside it. While nothing is sent, heartbeats are.
//
// One goroutine drives it: it starts transfers while there is room, and runs the
// functions that come from finished.
type series struct {
	*sending
	label  string
	isPipe bool
	start  time.Time

	finished chan func() error
	load     float64 // the share of the link that the transfers under way take
	beating  sync.WaitGroup
	quiet    context.CancelFunc

	mu   sync.Mutex
	open []uint64 // the transfers under way, in rising order
	next uint64
}

// A position is a transfer's place in its series.
type position struct {
	sequence uint64
	piece    body.Piece
}

const mostOverlapping = 16

func (s *Sender) checkSeries(to []Endpoint) error {
	if s.Rounds == Endless || s.TopUp != "" {
		return invalid(errors.New("a pipe or a watched folder can be neither an endless carousel nor a top-up"))
	}
	return invalid(s.check(), s.checkDestinations(to))
}

// beginSeries starts the heartbeats. The lines work until ctx ends.
func (s *Sender) beginSeries(ctx context.Context, label string, isPipe bool, to []Endpoint) (*series, error) {
	r, err := s.begin(ctx, to)
	if err != nil {
		return nil, err
	}
	r.series = &series{sending: r, label: cmp.Or(s.Name, label[:min(len(label), body.LongestLabel)]), isPipe: isPipe, start: time.Now(), finished: make(chan func() error, mostOverlapping)}
	ctx, r.series.quiet = context.WithCancel(ctx)
	for _, l := range r.lines {
		if l.file == nil || l.to.link.File == file.Stdio { // nobody waits on a file
			r.series.beating.Go(func() { r.series.beat(ctx, l) })
		}
	}
	return r.series, nil
}

// portion is the size of a transfer for which an outage costs little.
func (s *series) portion() int64 {
	const outages, least, unpaced = 20, 256 << 10, 32 << 20
	bytes := float64(least)
	for _, l := range s.lines {
		if g := s.goal(l.to); math.IsInf(g.Rate, 1) {
			bytes = max(bytes, unpaced)
		} else {
			bytes = max(bytes, outages*max(g.Outage, plan.DefaultOutage).Seconds()*g.Rate/8)
		}
	}
	return int64(min(bytes, float64(s.memory()/4)))
}

// isStretched reports whether a transfer of this size would leave every link partly idle.
func (s *series) isStretched(size int) bool {
	return !slices.ContainsFunc(s.lines, func(l *line) bool {
		return s.asks(l.to) || float64(size) >= s.goal(l.to).StretchedBelow()
	})
}

func (s *series) underWay() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.open)
}

func (s *series) hasRoom() bool { return s.load < 0.95 && s.underWay() < mostOverlapping }

// launch starts a transfer. Its result goes to done, by way of finished.
func (s *series) launch(ctx context.Context, files *source.Files, piece body.Piece, done func(error) error) error {
	o, err := s.prepare(ctx, files, position{s.next, piece})
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.open, s.next = append(s.open, s.next), s.next+1
	s.mu.Unlock()
	share := o.share()
	s.load += share
	go func() {
		err := o.send(ctx)
		s.finished <- func() error {
			s.mu.Lock()
			s.open = slices.DeleteFunc(s.open, func(n uint64) bool { return n == o.sequence })
			s.mu.Unlock()
			s.load -= share
			return done(err)
		}
	}()
	return nil
}

// share is how much of its busiest link, or of the memory, a transfer takes.
func (o *outgoing) share() float64 {
	share := float64(o.set.Size()) / float64(o.memory()/2)
	for _, r := range o.routes {
		if o.asks(r.to) || r.plan.Duration() == 0 { // there is one reader of answers
			return 1
		}
		share = max(share, float64(r.plan.WireBytes())*8/o.goal(r.to).Rate/r.plan.Duration().Seconds())
	}
	return share
}

// describe says in an announcement how far the series has come.
func (s *series) describe(a *body.Announcement) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if a.Age, a.Open = max(time.Since(s.start), 1), 0; len(s.open) > 0 {
		a.Open = a.Sequence - s.open[0]
	}
}

// heartbeat announces the transfer that is yet to come. With no time left, none will.
func (s *series) heartbeat(left time.Duration) batch {
	s.mu.Lock()
	a := body.Announcement{Run: s.run, Sequence: s.next, Label: s.label, Left: left, Signer: s.signer()}
	s.mu.Unlock()
	if s.describe(&a); s.isPipe {
		a.Piece = body.MorePieces
	}
	return single(s.Dialect.Append(nil, packetio.SetID{}, body.TypeHeartbeat, a.Encode()))
}

func (s *series) beat(ctx context.Context, l *line) {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	const beatsForAKey = 4
	for beats, keys := 0, l.keys(); ; beats++ {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		err := l.inTurn(ctx, func() error {
			if time.Since(l.lastSent) < heartbeat/2 {
				return nil
			}
			if len(keys) > 0 && beats%beatsForAKey == 0 {
				_ = l.trySend(ctx, keys[beats/beatsForAKey%len(keys)])
			}
			return l.trySend(ctx, s.heartbeat(body.Endless))
		})
		if errors.Is(err, ErrUntrusted) { // the next transfer reports that, and whatever else ails the link
			return
		}
	}
}

// end waits for the transfers under way, and says that there will be no more.
func (s *series) end() (err error) {
	for s.underWay() > 0 {
		err = cmp.Or(err, (<-s.finished)())
	}
	s.quiet()
	for _, l := range s.lines {
		if l.quic != nil {
			l.quic.SetDialling(false)
		}
	}
	s.beating.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for _, l := range s.lines {
		for i := 0; i < farewells && !l.lastSent.IsZero(); i++ {
			_ = l.trySend(ctx, s.heartbeat(0)) // a receiver that misses it goes by the silence
		}
	}
	return cmp.Or(err, s.close())
}
