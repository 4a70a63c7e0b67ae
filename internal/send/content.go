package send

import (
	"context"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/signing"
)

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

	// sweep is nil unless the files are hashed and encoded as their Data packets are made.
	sweep *sweep
	// hurry says that the index is needed now, whatever becomes of the Data packets.
	hurry     func()
	readAhead int64          // the bytes of packets that each route may make beyond the usual
	checks    *scratch.Spool // of the blocks, if a sweep computes them
}

// newContent reads nothing yet. Close its result, even if it fails.
func (t *transfer) newContent(encoder *packets.Encoder) (*content, error) {
	c := &content{tree: t.source.Delivered(), hashed: make(chan struct{}), hurry: func() {}}
	o := t.supplyOptions(plan.Main, t.set, encoder, func() packets.Blocks { return t.source.Blocks() })
	isSwept := t.isSwept()
	if isSwept {
		o.OpenForData = func() packets.Blocks { return c.sweep.files.Blocks() }
	}
	c.supplies[plan.Main] = packets.NewSupply(o)
	if err := c.supplies[plan.Main].CheckRoom(); err != nil || !isSwept {
		return c, err
	}
	return c, t.startSweep(c, encoder)
}

func (c *content) close() {
	for _, s := range c.supplies {
		if s != nil {
			s.Close()
		}
	}
	if c.checks != nil {
		c.checks.Discard()
	}
}

// makeContent hashes the files, packs the index and encodes.
func (t *transfer) makeContent(ctx context.Context, c *content, encoder *packets.Encoder) error {
	digests, err := t.hash(ctx, c)
	if err != nil {
		return err
	}
	c.digests = digests
	if cargo := t.source.Cargo; cargo != nil {
		c.digests = cargo.Digests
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

func (t *transfer) hash(ctx context.Context, c *content) ([]fingerprint.Digest, error) {
	switch {
	case c.sweep != nil:
		return c.sweep.finish(ctx)
	case t.needsDigests():
		return t.source.HashAndDigest(ctx, t.workers())
	}
	return nil, t.source.Hash(ctx, t.workers())
}

func (t *transfer) needsDigests() bool {
	isRecorded := slices.ContainsFunc(t.routes, func(r *route) bool { return r.recordsFiles })
	return isRecorded && t.source.Cargo == nil && t.signed.Piece == body.NoPiece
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
	c.supplies[plan.Index] = packets.NewSupply(t.supplyOptions(plan.Index, nested.Set, encoder, open))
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
