package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link/file"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
)

// An outgoing is a planned transfer. One goroutine hashes its files, packs the
// index and encodes. Each route has these of its own:
//
//	produce    one for each set: turns blocks into packets, a little ahead
//	transmit   merges the packets by the schedule, and paces them out
//	listen     reads the answers, if the route asks for any
type outgoing struct {
	*sending
	position
	routes []*route

	source      *source.Source
	set         *codec.Set
	label       string
	began       time.Time
	comment     []byte   // a whole packet, or nothing
	indexBlocks int64    // 0 if the index is among the vital packets
	onlyRows    *stretch // for a top-up, the rows that a receiver lacks

	// The supply of the index, and its vital packets, are set before hashed is closed.
	hashed      chan struct{}
	supplies    [body.Sets]*supply
	indexVitals []byte
}

// prepare plans a transfer. It transmits nothing.
func (r *sending) prepare(ctx context.Context, files *source.Files, at position) (*outgoing, error) {
	o := &outgoing{sending: r, position: at, began: time.Now(), hashed: make(chan struct{})}
	for _, l := range r.lines {
		if name := l.to.link.File; name != "" && name != file.Stdio && r.series == nil && files.Includes(name) {
			return nil, fmt.Errorf("%q is both an input and the destination", name)
		}
		o.routes = append(o.routes, &route{outgoing: o, line: l})
	}
	for _, what := range files.Skipped {
		o.emit(Warning{Message: "not sent: " + what})
	}
	if err := o.layOut(files); err != nil {
		return nil, err
	}
	return o, o.planRoutes(ctx)
}

// layOut takes the largest block that every link can carry.
func (o *outgoing) layOut(files *source.Files) (err error) {
	const granule = 64
	narrowest := slices.MinFunc(o.routes, func(a, b *route) int { return a.out.MaxDatagram() - b.out.MaxDatagram() })
	blockSize := (narrowest.out.MaxDatagram() - body.RecoveryOverhead) / granule * granule
	if blockSize < 4*granule {
		return fmt.Errorf("the link's datagrams of %d bytes are too small", narrowest.out.MaxDatagram())
	}
	dialect, code := o.Dialect, codec.Code(o.Code)
	if t := o.topUp; t.hasTicket() {
		if t.BlockSize > blockSize {
			return fmt.Errorf("the ticket's blocks of %d bytes do not fit the datagrams to %v", t.BlockSize, narrowest.to)
		}
		dialect, code, blockSize = t.Dialect, t.Code, t.BlockSize
	}
	o.source = files.Lay(dialect, blockSize)
	if o.set, err = o.source.NewSet(code); err != nil {
		return err
	}
	if o.Comment != "" {
		o.comment = dialect.Append(nil, o.set.ID, body.TypeComment, []byte(o.Comment))
	}
	if o.series != nil {
		files.Label = o.series.label
	}
	o.label = cmp.Or(o.Name, files.Label[:min(len(files.Label), body.LongestLabel)], o.set.ID.String())
	return nil
}

// planRoutes nests the index unless it fits among the vital packets of every route.
func (o *outgoing) planRoutes(ctx context.Context) error {
	index := make([]byte, len(o.comment)+o.source.Tree.IndexLimit())
	signature, err := o.sign(nil) // as large as the real one
	if err != nil {
		return err
	}
	for _, r := range o.routes {
		if r.makeVitals(); len(r.vitals.packets())+len(index)+len(signature) > r.vitals.limit {
			o.indexBlocks = int64((len(index) + o.set.BlockSize - 1) / o.set.BlockSize)
		}
	}
	if o.indexBlocks > 0 {
		sample, err := codec.Nest(ctx, o.set, nil, 1)
		if err != nil {
			return err
		}
		index = sample.Vitals
	}
	for _, r := range o.routes {
		if err := r.makePlan(slices.Concat(index, signature)); err != nil {
			return err
		}
	}
	if o.topUp != nil {
		if err := o.chooseRows(); err != nil {
			return err
		}
	}
	for i := 0; i < len(o.routes) && o.onlyRows != nil; i++ {
		if err := o.routes[i].planTopUp(); err != nil {
			return err
		}
	}
	return o.fitMatrix()
}

// fitMatrix cuts a sparse matrix to the rows that are planned or may be asked for.
func (o *outgoing) fitMatrix() (err error) {
	if o.set.Code != codec.Sparse {
		return nil
	}
	o.emit(Warning{Message: "the sparse code may need a few more blocks than the plan counts on"})
	var rows int64
	for _, r := range o.routes {
		if rows = max(rows, r.plan.Rows); o.asks(r.to) || o.rounds() != 1 {
			rows = max(rows, o.set.Blocks/4+32)
		}
	}
	if o.set, err = o.set.WithRows(int(rows)); err == nil {
		for _, r := range o.routes {
			r.vitals.lead = o.set.Lead()
		}
	}
	return err
}

func (s *Sender) rounds() int { return cmp.Or(s.Rounds, 1) }

func (o *outgoing) budget() codec.Budget {
	b := codec.Budget{Memory: o.memory() / 3}
	if slices.ContainsFunc(o.routes, func(r *route) bool { return r.plan.Duration() > 0 }) { // leave a core to the pacer
		b.Workers = max(runtime.GOMAXPROCS(0)-1, 1)
	}
	return b
}

func (o *outgoing) newSupply(stream plan.Stream, set *codec.Set, blocks func() (io.ReaderAt, func() error)) {
	s := &supply{Set: set, blocks: blocks, budget: o.budget(), known: o.hashed, rows: &spool{inMemory: o.memory() / 8}, encoding: make(chan struct{}, 1)}
	if stream == plan.Main && o.onlyRows != nil {
		s.firstRow = o.onlyRows.from
	}
	for _, r := range o.routes {
		s.ahead, s.planned = max(s.ahead, s.rowsFor(r.stripes(stream, set, 1))), max(s.planned, s.rowsFor(r.stripes(stream, set, o.rounds())))
		if o.asks(r.to) && !r.to.link.QUIC { // repair is all but certain, and should not wait
			s.ahead = max(s.ahead, min(int64(set.Inputs()/8), int64(set.Rows)))
		}
	}
	o.supplies[stream] = s
}

func (o *outgoing) send(ctx context.Context) error {
	o.newSupply(plan.Main, o.set, func() (io.ReaderAt, func() error) {
		blocks := o.source.Blocks()
		return blocks, blocks.Close
	})
	shared := newTally(o.Confirm)
	transmitters := make([]*transmitter, len(o.routes))
	for i, r := range o.routes {
		transmitters[i] = newTransmitter(r, shared)
		o.emit(transmitters[i].summary)
	}

	var (
		computing, sending sync.WaitGroup
		computeErr         error
		errs               = make([]error, len(o.routes))
	)
	work, cancel := context.WithCancel(ctx)
	computing.Go(func() {
		if err := o.compute(work); err != nil && work.Err() == nil {
			computeErr = err
			cancel()
		}
	})
	for i, t := range transmitters {
		sending.Go(func() {
			if errs[i] = t.send(work); errs[i] != nil && len(o.routes) > 1 {
				errs[i] = fmt.Errorf("%v: %w", t.to, errs[i])
			}
		})
	}
	sending.Wait()
	cancel()
	computing.Wait()
	for _, s := range o.supplies {
		if s != nil {
			s.rows.discard()
		}
	}
	return cmp.Or(computeErr, errors.Join(errs...))
}

func (o *outgoing) compute(ctx context.Context) error {
	if err := o.source.Hash(ctx, o.budget().Workers); err != nil {
		return err
	}
	if err := o.packIndex(ctx); err != nil {
		return err
	}
	close(o.hashed)
	// The index's rows are needed first, and those of later rounds last.
	supplies := slices.DeleteFunc([]*supply{o.supplies[plan.Index], o.supplies[plan.Main]}, func(s *supply) bool { return s == nil })
	for _, s := range supplies {
		if err := s.encode(ctx, s.ahead); err != nil {
			return err
		}
	}
	for _, s := range supplies {
		if err := s.encode(ctx, s.planned); err != nil {
			return err
		}
	}
	return nil
}

func (o *outgoing) packIndex(ctx context.Context) error {
	index, root := o.source.Tree.Index(o.set.ID)
	o.supplies[plan.Main].root, index = root, slices.Insert(index, 0, o.comment...)
	signature, err := o.sign(index)
	if err != nil {
		return err
	} else if o.indexBlocks == 0 {
		o.indexVitals = slices.Concat(index, signature)
		return nil
	}
	nested, err := codec.Nest(ctx, o.set, index, o.indexBlocks)
	if err != nil {
		return err
	}
	o.newSupply(plan.Index, nested.Set, func() (io.ReaderAt, func() error) { return nested.Content, func() error { return nil } })
	o.supplies[plan.Index].root, o.indexVitals = nested.Root, slices.Concat(nested.Vitals, signature)
	return nil
}
