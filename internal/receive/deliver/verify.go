package deliver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/keys"
)

// verified is what can be trusted of a collection.
type verified struct {
	// claim has what was signed in place of what was announced.
	claim    transfer.Claim
	signedAt time.Time
	signer   string // the ID of the key that signed then
	// isGenuine says that there are blocks, and a signature if they need one.
	isGenuine bool
	files     *staging.Files // nil without the index
}

func (v verified) isWhole() bool { return v.files != nil && len(v.files.Incomplete) == 0 }

func (v verified) delivery(c *transfer.Collection) sink.Delivery {
	return sink.Delivery{
		Set:       c.Data().ID,
		Label:     v.claim.Label,
		Sequence:  v.claim.Sequence,
		Piece:     v.claim.Piece,
		Repeat:    v.claim.Repeat,
		SignedAt:  v.signedAt,
		Signer:    v.signer,
		Tree:      c.Tree(),
		Files:     v.files,
		Staged:    v.files,
		Dir:       c.Dir(),
		Resumed:   c.WasStaged(),
		RefusedAt: c.RefusedAt(),
	}
}

func (v verified) complete(c *transfer.Collection, receipt sink.Receipt) report.Complete {
	e := c.Complete()
	e.Name = v.claim.Label
	e.Signer = v.signer
	var digest fingerprint.Digest
	switch {
	case v.claim.IsPiece(): // its pipe reports that of the whole stream
		digest = receipt.Digest
	case e.Files == 1:
		for entry := range c.Tree().Files() {
			digest = v.files.Digest(entry)
		}
	}
	e.Hash = digest.Hex()
	return withoutLeftOut(e, receipt)
}

func withoutLeftOut(e report.Complete, receipt sink.Receipt) report.Complete {
	if receipt.LeftOut > 0 {
		e.Files -= receipt.LeftOut
		e.Bytes -= receipt.LeftOutBytes
		e.Hash = ""
	}
	return e
}

func (v verified) incomplete(c *transfer.Collection) report.Incomplete {
	e := c.Incomplete()
	e.Name = v.claim.Label
	if v.files != nil {
		for _, entry := range v.files.Incomplete {
			e.Missing = append(e.Missing, c.Tree().Path(entry))
		}
	}
	return e
}

// verify solves and checks what it can.
func (d Deliverer) verify(ctx context.Context, job Job) (verified, error) {
	c := job.Collection
	if err := prepare(ctx, c); err != nil || c.Data() == nil {
		return verified{claim: c.Claim()}, err
	}
	if err := c.UnpackIndex(ctx, d.Budget); err != nil {
		return verified{}, err
	}
	v, err := d.authenticate(c)
	if err != nil || !v.isGenuine {
		return v, err
	}
	if c.IsUnwanted() {
		return v, transfer.ErrUnwanted
	}
	if c.Tree() != nil {
		if err := c.Spill(ctx); err != nil {
			return v, err
		}
	}
	if err := d.checkLimits(c); err != nil {
		return v, err
	}
	if err := c.Solve(ctx, d.Budget); err != nil || c.Tree() == nil {
		return v, err
	}
	v.files, err = c.Data().Verify(ctx, c.Tree())
	if err != nil {
		return v, err
	}
	if v.files.Mismatched > 0 {
		d.Emit(report.Warning{Message: fmt.Sprintf(
			"in %q, the blocks of %d files did not give their hashes, and were dropped", v.claim.Label, v.files.Mismatched)})
	}
	if keeper, ok := job.Sink.(sink.Keeper); ok && c.MayBePlaced() && v.claim.Bundle == body.NoBundle {
		return v, keeper.FindPlaced(ctx, v.delivery(c))
	}
	return v, nil
}

// prepare has the collection open, in the right directory, and safe from a kill.
func prepare(ctx context.Context, c *transfer.Collection) error {
	if err := c.Unpark(ctx); err != nil {
		return err
	}
	if err := c.FollowDirectory(ctx); err != nil {
		return err
	}
	err := c.Checkpoint()
	// What it lacks may have been placed already. A failure before that is known would remove the rest.
	if safefs.IsFull(err) && c.WasStaged() && !c.IsSolvable() {
		return nil
	}
	return err
}

// authenticate checks the signature of a whole index, where signatures count.
func (d Deliverer) authenticate(c *transfer.Collection) (verified, error) {
	v := verified{claim: c.Claim(), isGenuine: d.Signers == nil}
	if d.Signers == nil || c.Tree() == nil || c.LacksSignature() {
		return v, nil
	}
	valid, err := d.Signers.Verify(c.Catalog(), slices.Values(c.Signatures()))
	if err != nil {
		return v, transfer.ContentError{Err: err}
	}
	valid = slices.DeleteFunc(valid, func(s body.Signature) bool { return !d.isFor(s, v.claim) })
	if len(valid) == 0 {
		return v, transfer.ContentError{Err: errors.New("it was signed as another transfer than the one announced")}
	}
	latest := slices.MaxFunc(valid, func(a, b body.Signature) int { return a.Time.Compare(b.Time) })
	v.isGenuine = true
	v.signedAt = latest.Time
	v.signer = keys.ID(latest.Key[:])
	v.claim.Label = latest.Label
	v.claim.Run = latest.Run
	v.claim.Sequence = latest.Sequence
	return v, nil
}

// isFor reports whether a signature is for what was announced. A file may have
// been signed in any run, and a piece only at its place in its pipe.
func (d Deliverer) isFor(s body.Signature, c transfer.Claim) bool {
	if s.Piece != c.Piece || d.Name != "" && s.Label != d.Name {
		return false
	}
	return !c.IsPiece() || s.Run == c.Run && s.Sequence == c.Sequence
}

// checkLimits holds the files against the limits. They may be far larger than
// their blocks, which they can share.
func (d Deliverer) checkLimits(c *transfer.Collection) error {
	if c.Tree() == nil {
		return nil
	}
	isBundle := bundle.IsBundle(c.Tree())
	if isBundle != (c.Claim().Bundle != body.NoBundle) {
		return transfer.ContentError{Err: errors.New("its files and its announcement differ in whether it is a bundle")}
	}
	limit := d.Limits
	if isBundle { // what counts is what it unpacks to
		limit = limits.Limits{}
	}
	if err := limit.CheckTree(c.Tree()); err != nil {
		return transfer.ContentError{Err: err}
	}
	if c.IsInMemory() {
		return nil
	}
	_, bytes := c.Tree().Totals()
	return d.Limits.CheckRoom(c.Dir(), bytes-c.Data().Size())
}
