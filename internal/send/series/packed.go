package series

import (
	"context"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/parallel"
)

// Packed is the Source that makes a bundle of each transfer of another. At each level, it packs a
// destination's next ones while the last is being sent.
type Packed struct {
	// Ahead is how many may wait. With more than one, content that shrinks much and content that
	// shrinks little even out.
	Ahead int

	inner  Source
	memory int64 // for each destination
	news   chan struct{}
	lanes  []packingLane // by destination, and then by level

	ctx     context.Context
	stop    context.CancelFunc
	packing sync.WaitGroup
}

type packingLane struct {
	to      int
	room    Room // the last that it had while its link was not full
	hasRoom bool
	press   bundle.Press
	queue   []*packing // that wait; the last may still be being packed
}

// A packing is a transfer on its way to being a bundle. Its results are set when done is closed.
type packing struct {
	transfer Transfer
	done     chan struct{}
	bundle   *bundle.Bundle
	err      error
}

// NewPacked returns a Source for so many destinations that works in about so much memory. Close it after use.
func NewPacked(inner Source, destinations int, memory int64) *Packed {
	p := &Packed{Ahead: 1, inner: inner, memory: memory / int64(destinations), news: make(chan struct{}, 1)}
	for i := range destinations * Levels {
		p.lanes = append(p.lanes, packingLane{to: i / Levels})
	}
	p.ctx, p.stop = context.WithCancel(context.Background())
	p.packing.Go(func() {
		for parallel.Await(p.ctx, inner.Changed()) == nil {
			parallel.Notify(p.news)
		}
	})
	return p
}

// Changed implements Source.
func (p *Packed) Changed() <-chan struct{} { return p.news }

// Update implements Source.
func (p *Packed) Update() {
	p.inner.Update()
	for i := range p.lanes {
		l := &p.lanes[i]
		over, _ := p.inner.Ended(l.to)
		l.dropUnwanted(over)
		if !over {
			p.startPacking(l)
		}
	}
}

func (p *Packed) startPacking(l *packingLane) {
	isBusy := len(l.queue) > 0 && !parallel.IsClosed(l.queue[len(l.queue)-1].done)
	if isBusy || len(l.queue) == p.Ahead || !l.hasRoom {
		return
	}
	t, ok := p.inner.Next(l.to, l.room)
	if !ok {
		return
	}
	next := &packing{transfer: t, done: make(chan struct{})}
	l.queue = append(l.queue, next)
	memory := p.memory
	if l.room.Level > 0 {
		memory /= OvertakersPart
	}
	p.packing.Go(func() {
		defer parallel.Notify(p.news)
		defer close(next.done)
		next.bundle, next.err = l.press.Pack(p.ctx, t.Files, memory)
		if next.err == nil && t.CheckPacked != nil {
			next.err = t.CheckPacked(next.bundle.Files.Cargo)
		}
	})
}

// Next implements Source.
func (p *Packed) Next(to int, room Room) (Transfer, bool) {
	l := &p.lanes[to*Levels+room.Level]
	if !room.Squeezed {
		l.room = room
		l.hasRoom = true
	}
	p.startPacking(l)
	if len(l.queue) == 0 || !parallel.IsClosed(l.queue[0].done) || l.queue[0].err != nil {
		return Transfer{}, false
	}
	next := l.queue[0]
	if _, size := next.bundle.Files.Totals(); !fits(next.transfer.Piece, size, room) {
		return Transfer{}, false
	}
	l.queue = slices.Delete(l.queue, 0, 1)
	l.room.UnderWay++
	l.room.Memory -= next.transfer.Memory
	p.startPacking(l)

	t := next.transfer
	t.Files = next.bundle.Files
	t.Done = func(err error) {
		next.bundle.Discard()
		next.transfer.Done(err)
	}
	return t, true
}

// Ended implements Source.
func (p *Packed) Ended(to int) (bool, error) { return p.inner.Ended(to) }

// dropUnwanted gives the transfers that will not be sent back to their source.
func (l *packingLane) dropUnwanted(all bool) {
	l.queue = slices.DeleteFunc(l.queue, func(next *packing) bool {
		if !parallel.IsClosed(next.done) {
			return false
		}
		why := next.err
		if isWithdrawn := next.transfer.IsWithdrawn; all || isWithdrawn != nil && isWithdrawn() {
			why = context.Canceled
		}
		if why == nil {
			return false
		}
		if next.bundle != nil {
			next.bundle.Discard()
		}
		next.transfer.Done(why)
		return true
	})
}

// Close ends the packing.
func (p *Packed) Close() {
	p.stop()
	p.packing.Wait()
	for i := range p.lanes {
		p.lanes[i].dropUnwanted(true)
	}
}

// Widened returns destinations for a Packed source. They ask for more content in a transfer,
// so that an outage costs little even after compression.
func Widened(to []Destination) (widened []Destination) {
	for _, d := range to {
		widened = append(widened, wideDestination{d})
	}
	return widened
}

type wideDestination struct{ Destination }

func (d wideDestination) Capacity() Capacity {
	const expectedShrinkage = 3
	capacity := d.Destination.Capacity()
	capacity.Portion = min(capacity.Portion*expectedShrinkage, capacity.Largest)
	return capacity
}
