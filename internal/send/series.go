package send

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
)

// Series lends the run's destinations to a series, which closes them. Its transfers
// have that label unless the settings name another, and its heartbeats that kind of piece.
func (r *Run) Series(label string, piece body.Piece) (to []series.Destination) {
	budget := r.settings.Budget.each(len(r.destinations))
	for _, d := range r.destinations {
		var recent *recentBatches
		// Where receivers answer or transfers repeat, what is missed comes again by itself.
		if piece == body.NoPiece && d.target.Awaited && !d.target.Asks && r.settings.Repeats == body.NoRepeat {
			recent = newRecentBatches(d.target.Goal.Rate)
		}
		beat := r.settings.beat(d, piece)
		to = append(to, &seriesDestination{
			destination: d,
			planner:     r.planner,
			encoders:    newEncoders(budget),
			floor:       newFloor(),
			queued:      budget.Packets,
			label:       label,
			heartbeat: heartbeat{
				destination: d,
				writer:      d.pacer.Seat(series.Seats),
				dialect:     r.settings.Dialect,
				interval:    beat,
				recent:      recent,
				signer:      r.settings.Signer,
				constant: body.Announcement{
					Run:    r.id,
					Label:  r.settings.label(label),
					Signer: keyOf(r.settings.Signer),
					Piece:  piece,
					Beat:   announcedBeat(beat),
					Repeat: body.Repeat{Kind: r.settings.Repeats},
				},
			},
		})
	}
	return to
}

// newEncoders returns one for each level, so that no transfer waits for the pass of one that it overtakes.
func newEncoders(b Budget) (encoders [series.Levels]*packets.Encoder) {
	encoders[0] = packets.NewEncoder(b.Workspace, b.Rows)
	for level := 1; level < series.Levels; level++ {
		encoders[level] = packets.NewEncoder(b.Workspace/series.OvertakersPart, b.Rows/series.OvertakersPart)
	}
	return encoders
}

// A seriesDestination is a series.Destination. The transfers that overlap at a level share
// its encoder, and so its memory.
type seriesDestination struct {
	destination *destination
	planner     func() planner // for the links as they are now
	encoders    [series.Levels]*packets.Encoder
	floor       *floor
	queued      int64
	label       string
	heartbeat   heartbeat
	underWay    atomic.Int64
}

func (s *seriesDestination) String() string { return s.destination.target.Name }

// Capacity implements series.Destination.
func (s *seriesDestination) Capacity() series.Capacity {
	// An outage then costs a twentieth. Where there is no rate, it has no known size.
	const outages, least, unpaced = 20, 256 << 10, 32 << 20
	target := s.destination.target
	capacity := series.Capacity{Rate: target.Goal.Rate / 8, Portion: unpaced}
	if goal := target.Goal; !math.IsInf(goal.Rate, 1) {
		bytes := outages * max(goal.Outage, plan.DefaultOutage).Seconds() * goal.Rate / 8
		capacity.Portion = int64(min(max(bytes, least), math.MaxInt64/2))
	}
	if !target.Asks {
		capacity.StretchedBelow = int64(min(target.Goal.StretchedBelow(), math.MaxInt64/2))
	}

	p := s.planner()
	const beyondPortion = 4
	capacity.Largest = min(capacity.Portion, math.MaxInt64/8/beyondPortion) * beyondPortion
	for capacity.Largest > least {
		blocks := capacity.Largest/int64(max(p.blockSize(), 1)) + 1
		if _, err := codec.ChooseShape(p.settings.Dialect, p.settings.Code, blocks); err == nil {
			break
		}
		capacity.Largest /= 2 // the code does not serve so many blocks
	}
	capacity.Portion = min(capacity.Portion, capacity.Largest)
	return capacity
}

// Begin implements series.Destination.
func (s *seriesDestination) Begin(ctx context.Context, position *series.Position) {
	context.AfterFunc(ctx, s.destination.abandon)
	s.heartbeat.start(ctx, position)
}

// Plan implements series.Destination.
func (s *seriesDestination) Plan(t series.Transfer, slot series.Slot) (series.Planned, error) {
	at := place{label: s.label, slot: slot, piece: t.Piece, repeat: t.Repeat, round: t.Round}
	emit := s.planner().emit
	if t.Emit != nil {
		emit = t.Emit
	}
	makePlan := func() (*transfer, error) {
		p := s.planner()
		p.emit = emit
		p.settings.OnAnswer = t.OnAnswer
		return p.plan(t.Files, at, []*destination{s.destination})
	}
	planned, err := makePlan()
	if err != nil {
		return series.Planned{}, err
	}
	share := planned.routes[0].share()
	options := transmitOptions{
		queued:    int64(share * float64(s.queued)),
		emit:      emit,
		floor:     s.floor,
		confirmed: t.Confirmed,
		pressure:  t.Pressure,
		leastRate: s.planner().settings.LeastRate,
	}
	sendOn := func(ctx context.Context, r *route, c *content) error { return transmit(ctx, r, c, options) }
	send := func(ctx context.Context) error {
		s.destination.noteProgress(0)
		s.underWay.Add(1)
		defer s.underWay.Add(-1)
		if share >= series.FullLoad {
			s.floor.countFilling(slot.Level, +1)
			defer s.floor.countFilling(slot.Level, -1)
		}
		if recent := s.heartbeat.recent; recent != nil {
			tree := planned.source.Delivered()
			defer func() {
				var last body.Announcement // it may have got a new number
				slot.Describe(&last)
				recent.add(last.Sequence, tree)
			}()
		}
		for {
			err := planned.send(ctx, s.encoders[slot.Level], sendOn)
			if !errors.Is(err, errSendAgain) {
				return err
			}
			if t.Piece != body.NoPiece && errors.Is(err, link.ErrNarrowed) { // a receiver takes one set for each piece
				return fmt.Errorf("%w the rest of a piece: %w", link.ErrBroken, err)
			}
			s.destination.warnOfRestart(err)
			if planned, err = makePlan(); err != nil {
				return link.Mark(err, series.ErrUnfit)
			}
		}
	}
	return series.Planned{Share: share, Send: send}, nil
}

// Stalled implements series.Destination.
func (s *seriesDestination) Stalled() time.Duration {
	if s.underWay.Load() == 0 {
		return 0
	}
	return s.destination.sinceProgress()
}

// End implements series.Destination.
func (s *seriesDestination) End() error {
	deadline := time.AfterFunc(s.destination.farewellTime(), s.destination.abandon)
	s.heartbeat.end()
	deadline.Stop()
	return s.destination.close()
}
