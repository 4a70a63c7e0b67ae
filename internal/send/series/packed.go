package series

import (
	"context"
	"sync"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/parallel"
)

// Packed is the Source that makes a bundle of each transfer of another. It packs a destination's
// next one while the last is being sent.
type Packed struct {
	inner  Source
	memory int64 // for each destination
	news   chan struct{}
	lanes  []packingLane

	ctx     context.Context
	stop    context.CancelFunc
	packing sync.WaitGroup
}

type packingLane struct {
	room    Room // the last that it had while its link was not full
	hasRoom bool
	next    *packing // nil unless one is being packed, or waits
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
	p := &Packed{inner: inner, memory: memory / int64(destinations), news: make(chan struct{}, 1), lanes: make([]packingLane, destinations)}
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
	for to := range p.lanes {
		l := &p.lanes[to]
		if over, _ := p.inner.Ended(to); over {
			p.drop(l, context.Canceled)
			continue
		}
		if l.next != nil && parallel.IsClosed(l.next.done) && l.next.err != nil {
			p.drop(l, l.next.err)
		}
		p.startPacking(to)
	}
}

func (p *Packed) startPacking(to int) {
	l := &p.lanes[to]
	if l.next != nil || !l.hasRoom {
		return
	}
	t, ok := p.inner.Next(to, l.room)
	if !ok {
		return
	}
	next := &packing{transfer: t, done: make(chan struct{})}
	l.next = next
	p.packing.Go(func() {
		defer parallel.Notify(p.news)
		defer close(next.done)
		next.bundle, next.err = bundle.Pack(p.ctx, t.Files, p.memory)
	})
}

// Next implements Source.
func (p *Packed) Next(to int, room Room) (Transfer, bool) {
	l := &p.lanes[to]
	if !room.Squeezed {
		l.room = room
		l.hasRoom = true
	}
	p.startPacking(to)
	next := l.next
	if next == nil || !parallel.IsClosed(next.done) || next.err != nil {
		return Transfer{}, false
	}
	if _, size := next.bundle.Files.Totals(); !fits(next.transfer.Piece, size, room) {
		return Transfer{}, false
	}
	l.next = nil
	l.room.UnderWay++
	l.room.Memory -= next.transfer.Memory
	p.startPacking(to)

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

// drop gives a transfer that will not be sent back to its source.
func (p *Packed) drop(l *packingLane, why error) {
	next := l.next
	if next == nil || !parallel.IsClosed(next.done) {
		return
	}
	l.next = nil
	if next.bundle != nil {
		next.bundle.Discard()
	}
	next.transfer.Done(why)
}

// Close ends the packing.
func (p *Packed) Close() {
	p.stop()
	p.packing.Wait()
	for to := range p.lanes {
		p.drop(&p.lanes[to], context.Canceled)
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
