package send

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/keys"
)

// A transfer is one set, planned for some destinations.
type transfer struct {
	source *source.Source
	set    *codec.Set
	routes []*route

	comment   []byte // a whole packet, or nothing
	form      form
	rowOffset int64 // where a top-up or a later round starts in the matrix

	signer *keys.Identity // may be nil
	signed body.Signature // what a signature vouches for, beside the index
}

// content is what a transfer's routes send. One goroutine makes it while they do.
type content struct {
	tree *inputset.Tree // as a receiver gets it
	// supplies are by plan.Stream. That of the index is nil unless the index is nested.
	supplies [body.Sets]*packets.Supply
	vitals   packets.Cargo
	index    []byte // its packets, as they are
	// digests are the files', by entry. A piece of a pipe has none, nor a transfer that keeps no record.
	// That of a file which a bundle leaves out is zero.
	digests []fingerprint.Digest
	// hashed is closed when the digests, the index, its supply and its vital packets are set.
	hashed chan struct{}
}

// send makes the content, and meanwhile runs each route in a goroutine. An error in
// the content ends them all.
func (t *transfer) send(ctx context.Context, encoder *packets.Encoder, sendOn func(context.Context, *route, *content) error) error {
	c := &content{tree: t.source.Delivered(), hashed: make(chan struct{})}
	c.supplies[plan.Main] = t.newSupply(plan.Main, t.set, encoder, func() packets.Blocks { return t.source.Blocks() })
	defer c.close()
	if err := c.supplies[plan.Main].CheckRoom(); err != nil {
		return err
	}

	ctx, cancel := context.WithCancel(ctx)
	var making, sending sync.WaitGroup
	var unmade error
	making.Go(func() {
		if err := t.makeContent(ctx, c, encoder); err != nil && ctx.Err() == nil {
			unmade = err
			cancel()
		}
	})
	errs := make([]error, len(t.routes))
	for i, r := range t.routes {
		sending.Go(func() { errs[i] = sendOn(ctx, r, c) })
	}
	sending.Wait()
	cancel()
	making.Wait()

	if unmade != nil {
		return unmade
	}
	return errors.Join(errs...)
}

func (c *content) close() {
	for _, s := range c.supplies {
		if s != nil {
			s.Close()
		}
	}
}

// workers leaves a core to the pacer, if there is one. Zero is one a core.
func (t *transfer) workers() int {
	if slices.ContainsFunc(t.routes, func(r *route) bool { return r.plan.Duration() > 0 || r.destination.finder != nil }) {
		return max(runtime.GOMAXPROCS(0)-1, 1)
	}
	return 0
}

func (t *transfer) newSupply(stream plan.Stream, set *codec.Set, encoder *packets.Encoder, open func() packets.Blocks) *packets.Supply {
	o := packets.Options{Set: set, Open: open, Encoder: encoder, Workers: t.workers()}
	if stream == plan.Main {
		o.RowOffset = t.rowOffset
	}
	for _, r := range t.routes {
		o.FirstRows = max(o.FirstRows, r.stripes(stream, set.Shape, 1).Rows(set.Shape))
		o.PlannedRows = max(o.PlannedRows, r.stripes(stream, set.Shape, r.rounds).Rows(set.Shape))
		// Without congestion control repair is all but certain, and should not wait for a pass.
		if target := r.destination.target; target.Asks && !target.Traits.ControlsCongestion {
			const likelyRepair = 1.0 / 8
			o.FirstRows = max(o.FirstRows, int64(min(int(likelyRepair*float64(set.Inputs())), set.Rows)))
		}
	}
	return packets.NewSupply(o)
}

// makeContent hashes the files, packs the index and encodes.
func (t *transfer) makeContent(ctx context.Context, c *content, encoder *packets.Encoder) error {
	if err := t.hash(ctx, c); err != nil {
		return err
	}
	if err := t.packIndex(ctx, c, encoder); err != nil {
		return err
	}
	close(c.hashed)

	// The index's rows are needed first, and those of later rounds last.
	main := c.supplies[plan.Main]
	index := c.supplies[plan.Index]
	passes := []func(context.Context) error{main.EncodeFirst, main.EncodePlanned}
	if index != nil {
		passes = []func(context.Context) error{index.EncodeFirst, main.EncodeFirst, index.EncodePlanned, main.EncodePlanned}
	}
	for _, pass := range passes {
		if err := pass(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *transfer) hash(ctx context.Context, c *content) (err error) {
	if cargo := t.source.Cargo; cargo != nil {
		c.digests = cargo.Digests
		return t.source.Hash(ctx, t.workers())
	}
	if t.signed.Piece != body.NoPiece || !slices.ContainsFunc(t.routes, func(r *route) bool { return r.recordsFiles }) {
		return t.source.Hash(ctx, t.workers())
	}
	c.digests, err = t.source.HashAndDigest(ctx, t.workers())
	return err
}

func (t *transfer) packIndex(ctx context.Context, c *content, encoder *packets.Encoder) error {
	index, root := t.source.Tree.Index(t.set.ID)
	index = slices.Insert(index, 0, t.comment...)
	signature, err := t.sign(index)
	if err != nil {
		return err
	}
	c.index = index
	c.supplies[plan.Main].SetRoot(root)
	if t.form.indexBlocks == 0 {
		data, err := t.vitalData()
		c.vitals = packets.Cargo{Index: index, Rest: slices.Concat(signature, data)}
		return err
	}

	nested, err := codec.Nest(ctx, t.set, index, t.form.indexBlocks)
	if err != nil {
		return err
	}
	c.vitals = packets.Cargo{Rest: slices.Concat(nested.Vitals, signature)}
	open := func() packets.Blocks { return packets.InMemory(nested.Content) }
	c.supplies[plan.Index] = t.newSupply(plan.Index, nested.Set, encoder, open)
	c.supplies[plan.Index].SetRoot(nested.Root)
	return nil
}

// vitalData returns the Data packets, if they travel among the vital ones.
func (t *transfer) vitalData() ([]byte, error) {
	if !t.form.hasData {
		return nil, nil
	}
	content := make([]byte, t.source.Used())
	blocks := t.source.Blocks()
	_, err := blocks.ReadAt(content, 0)
	return t.dataPackets(content), packets.CloseAfter(err, blocks)
}

// sign returns the signature packet for an index, or nothing.
func (t *transfer) sign(index []byte) ([]byte, error) {
	if t.signer == nil {
		return nil, nil
	}
	return signing.Sign(t.signer, t.signed, t.set.Start, index)
}
