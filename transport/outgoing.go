package transport

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/packetio"
)

// An outgoing is a planned transfer. Four goroutines send it:
//
//	compute    hashes the files, packs the index and encodes the rows
//	produce    one for each set: turns blocks into packets, a little ahead
//	transmit   merges the packets by the schedule, and paces them out
type outgoing struct {
	source  *source.Source
	set     *codec.Set
	plan    *plan.Plan
	vitals  vitals
	comment []byte // a whole packet, or nothing
	memory  int64
	emit    func(Event)

	// Set before hashed is closed.
	hashed      chan struct{}
	root        packetio.Ref
	indexVitals []byte
	nested      *codec.Nested
	nestedRows  *codec.Memory

	// Set before encoded is closed.
	encoded chan struct{}
	rows    codec.Store
}

func (s *Sender) newOutgoing(ctx context.Context, files *source.Files, goal plan.Goal, out link.Sender, emit func(Event)) (*outgoing, error) {
	const granule = 64
	d, blockSize := s.Dialect, (out.MaxDatagram()-body.RecoveryOverhead)/granule*granule
	if blockSize < 4*granule {
		return nil, fmt.Errorf("the link's datagrams of %d bytes are too small", out.MaxDatagram())
	}
	o := &outgoing{
		source: files.Lay(d, blockSize), memory: cmp.Or(s.Memory, defaultMemory), emit: emit,
		hashed: make(chan struct{}), encoded: make(chan struct{}),
	}
	tree := o.source.Tree
	var err error
	if o.set, err = o.source.NewSet(codec.Code(s.Code)); err != nil {
		return nil, err
	}
	if s.Comment != "" {
		o.comment = d.Append(nil, o.set.ID, body.TypeComment, []byte(s.Comment))
	}
	count, bytes := tree.Totals()
	label := cmp.Or(s.Name, files.Label[:min(len(files.Label), longestName)], o.set.ID.String())
	o.vitals = vitals{
		set: o.set, limit: out.MaxDatagram(),
		lead:         o.set.Lead(),
		announcement: body.Announcement{Run: rand.Uint64(), Label: label, Bytes: uint64(bytes), Files: uint64(count), Blocks: uint64(tree.Blocks)},
	}

	totals := plan.Totals{Shape: o.set.Shape, BlockSize: blockSize, Overhead: out.Overhead()}
	if err := o.sizeIndex(ctx, &totals); err != nil {
		return nil, err
	}
	if o.plan, err = plan.Make(totals, goal); err != nil {
		return nil, err
	}
	o.vitals.announcement.Recovery = uint64(o.plan.RecoveryBlocks())
	return o, nil
}

// sizeIndex decides whether the index joins the vital packets or is nested.
func (o *outgoing) sizeIndex(ctx context.Context, t *plan.Totals) error {
	size := len(o.comment) + o.source.Tree.IndexLimit()
	t.VitalDatagrams, t.VitalBytes = 1, len(o.vitals.packets())+size
	if t.VitalBytes <= o.vitals.limit {
		return nil
	}
	t.IndexBlocks = int64((size + t.BlockSize - 1) / t.BlockSize)
	sample, err := codec.Nest(ctx, o.set, nil, 1)
	if err != nil {
		return err
	}
	const cohortCount = 4 // the bytes that a larger index may add to its matrix packet
	with := o.vitals
	with.index, with.limit = sample.Vitals, with.limit-cohortCount
	t.VitalDatagrams, t.VitalBytes = len(with.datagrams()), len(with.packets())
	return nil
}

func (o *outgoing) summary() Plan {
	p, a := o.plan, o.vitals.announcement
	return Plan{
		Name: a.Label, Files: int64(a.Files), Bytes: int64(a.Bytes), BlockSize: p.BlockSize, Blocks: p.Shape.Blocks,
		RecoveryBlocks: p.RecoveryBlocks(), Datagrams: p.Datagrams(), WireBytes: p.WireBytes(), Duration: p.Duration(),
		SurvivesLoss: p.Loss, SurvivesOutage: p.Outage,
	}
}

func (o *outgoing) send(ctx context.Context, out link.Sender) (Sent, error) {
	rows, discard, err := newSpool(o.plan.Rows*o.set.StripeSize(), o.memory/4)
	if err != nil {
		return Sent{}, err
	}
	defer discard()
	o.rows = rows

	t := newTransmitter(o, out)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return o.compute(ctx) })
	group.Go(func() error { return o.produceMain(ctx, t.streams[plan.Main]) })
	group.Go(func() error { return o.produceIndex(ctx, t.streams[plan.Index]) })
	group.Go(func() error { return t.run(ctx) })
	if err := group.Wait(); err != nil {
		t.abandon()
		return Sent{}, err
	}
	return t.sent(), nil
}

// newSpool returns a store for size bytes: in memory if they fit, or else a file.
func newSpool(size, memory int64) (store codec.Store, discard func(), err error) {
	if size <= memory {
		return new(codec.Memory), func() {}, nil
	}
	f, err := os.CreateTemp("", "par3cast-")
	if err != nil {
		return nil, nil, fmt.Errorf("the recovery blocks need a temporary file: %w", err)
	}
	_ = os.Remove(f.Name()) // where this works, not even a kill leaves the file behind
	return f, func() { _, _ = f.Close(), os.Remove(f.Name()) }, nil
}

func (o *outgoing) budget() codec.Budget {
	b := codec.Budget{Memory: o.memory / 3}
	if o.plan.Duration() > 0 { // leave a core to the pacer
		b.Workers = max(runtime.GOMAXPROCS(0)-1, 1)
	}
	return b
}

func (o *outgoing) compute(ctx context.Context) error {
	if err := o.source.Hash(ctx, o.budget().Workers); err != nil {
		return err
	}
	if err := o.packIndex(ctx); err != nil {
		return err
	}
	close(o.hashed)

	blocks := o.source.Blocks()
	if err := cmp.Or(o.set.Encode(ctx, o.rows, blocks, 0, int(o.plan.Rows), o.budget()), blocks.Close()); err != nil {
		return err
	}
	close(o.encoded)
	return nil
}

func (o *outgoing) packIndex(ctx context.Context) (err error) {
	index, root := o.source.Tree.Index(o.set.ID)
	o.root, index = root, slices.Insert(index, 0, o.comment...)
	if o.plan.IndexBlocks == 0 {
		o.indexVitals = index
		return nil
	}
	if o.nested, err = codec.Nest(ctx, o.set, index, o.plan.IndexBlocks); err != nil {
		return err
	}
	o.indexVitals, o.nestedRows = o.nested.Vitals, new(codec.Memory)
	return o.nested.Encode(ctx, o.nestedRows, o.nested.Content, 0, int(o.plan.IndexRows), o.budget())
}

func (o *outgoing) produceMain(ctx context.Context, to *stream) error {
	blocks := o.source.Blocks()
	if err := cmp.Or(to.fill(ctx, o.set.Range(blocks, 0, o.set.Blocks), o.set.Data()), blocks.Close()); err != nil {
		return err
	}
	if err := await(ctx, o.encoded); err != nil {
		return err
	}
	return to.fill(ctx, o.set.Range(o.rows, 0, o.plan.RecoveryBlocks()), o.set.Recovery(o.root))
}

func (o *outgoing) produceIndex(ctx context.Context, to *stream) error {
	if err := await(ctx, o.hashed); err != nil || o.nested == nil {
		return err
	}
	n := o.nested
	if err := to.fill(ctx, n.Range(n.Content, 0, n.Blocks), n.Data()); err != nil {
		return err
	}
	return to.fill(ctx, n.Range(o.nestedRows, 0, o.plan.IndexRows*int64(n.Cohorts)), n.Recovery(n.Root))
}

func await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
