// Package deliver turns a transfer's collection into files: it decodes, verifies,
// saves, and hands to a sink. It gets a job and returns a result, and shares
// nothing with the receiving loop meanwhile.
package deliver

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/mirror/replica"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/signing"
)

// A Deliverer does one job at a time.
type Deliverer struct {
	Budget   codec.Budget
	Sums     *scratch.Allowance // the part of the Budget that arriving transfers share; may be nil
	Memory   int64              // that a manifest may take
	Unpacked *scratch.Allowance // for the files of a bundle that is in memory
	Limits   limits.Limits
	Signers  signing.Trust // nil if a transfer needs no signature
	Name     string        // the only label to take, if there is one
	Saver    Saver
	Emit     report.Emitter
}

// A Job is an attempt to finish a transfer.
type Job struct {
	Collection *transfer.Collection
	Sink       sink.Sink
	// IsLast says that no more will come, so whatever is whole is to be delivered.
	IsLast bool
}

// A Finding is what a job has made of its transfer.
type Finding int

// The findings.
const (
	Unfinished Finding = iota // it needs more blocks after all, or the job was cancelled
	Complete
	Incomplete
	Failed
	Unwanted // none of its files is to be delivered
	Behind   // it is a mirror's update, and does not fit the tree
)

// A Result gives back the job's collection.
type Result struct {
	Collection *transfer.Collection
	Finding    Finding
	// One of these is set, if the finding has its name. They lack the losses.
	Complete   report.Complete
	Incomplete report.Incomplete
	// Update is the header of a bundle that could be opened.
	Update bundle.Header
	// Behind comes with an Incomplete.
	Behind *replica.BehindError
	// Err says why it failed. For an incomplete one, it says why not all that came was stored.
	Err error
	// IsWhole says that all its files were verified, even if they could not be stored.
	IsWhole bool
	Receipt sink.Receipt
}

// Deliver does a job. The staging of a complete transfer is removed here, since
// that can take seconds.
func (d Deliverer) Deliver(ctx context.Context, job Job) Result {
	if d.Sums != nil {
		free := d.Sums.Take(d.Sums.Whole())
		defer d.Sums.GiveBack(free)
		d.Budget.Memory -= d.Sums.Whole() - free
		d.Saver.Budget = d.Budget
	}
	r := d.attempt(ctx, job)
	r.Collection = job.Collection
	if ctx.Err() != nil && errors.Is(r.Err, ctx.Err()) {
		r.Finding = Unfinished
		r.Err = nil
	}
	if r.Finding == Complete {
		if err := job.Collection.Close(transfer.KeepNothing); err != nil {
			d.Emit(report.Warn(fmt.Errorf("cannot clear the staging area: %w", err)))
		}
	}
	return r
}

func (d Deliverer) attempt(ctx context.Context, job Job) Result {
	c := job.Collection
	v, err := d.verify(ctx, job)
	if errors.Is(err, transfer.ErrUnwanted) {
		return Result{Finding: Unwanted}
	}
	if err != nil {
		return Result{Finding: Failed, Err: err}
	}
	if !v.isWhole() && !job.IsLast && !c.IsSolvable() {
		return Result{Finding: Unfinished} // some blocks were wrong, and the sender may yet replace them
	}

	if v.claim.Bundle != body.NoBundle {
		return d.attemptBundle(ctx, job, v)
	}
	r := Result{IsWhole: v.isWhole()}
	r.Receipt, r.Err = d.store(ctx, job, v)
	switch {
	case !r.IsWhole:
		r.Finding = Incomplete
		r.Incomplete = v.incomplete(c)
	case r.Err != nil:
		r.Finding = Failed
	default:
		r.Finding = Complete
		r.Complete = v.complete(c, r.Receipt)
	}
	return r
}

// store saves first, since a sink may use the blocks up. A save that fails
// withholds no file.
func (d Deliverer) store(ctx context.Context, job Job, v verified) (sink.Receipt, error) {
	var saveErr error
	if v.isGenuine && !job.Collection.WasSaved() && !job.Collection.IsInMemory() {
		saveErr = d.Saver.save(ctx, job.Collection, v)
	}
	if v.files == nil || job.Collection.WasPlaced() {
		return sink.Receipt{}, saveErr
	}
	if saveErr != nil {
		if ctx.Err() != nil {
			return sink.Receipt{}, ctx.Err()
		}
		v.files.KeepBlocks()
	}
	if v.isWhole() {
		_ = job.Collection.Data().DropRows() // that only makes room
	}
	receipt, putErr := job.Sink.Put(ctx, v.delivery(job.Collection))
	if saveErr != nil && putErr == nil && v.isWhole() {
		job.Collection.MarkPlaced()
	}
	if saveErr == nil && putErr != nil && v.isWhole() && d.Saver.Dir != "" {
		job.Collection.MarkSaved()
	}
	return receipt, cmp.Or(putErr, saveErr)
}
