package deliver

import (
	"cmp"
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/mirror/replica"
	"github.com/par3cast/par3cast/internal/receive/sink"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
)

// attemptBundle is the rest of an attempt, for a bundle. Nothing comes of one that is short.
func (d Deliverer) attemptBundle(ctx context.Context, job Job, v verified) Result {
	c := job.Collection
	if !v.isWhole() {
		r := Result{Finding: Incomplete, Incomplete: c.Incomplete()}
		r.Incomplete.Name = v.claim.Label
		return r
	}
	opened, err := bundle.Open(c.Tree(), c.Data().Content(), bundle.Limits{Limits: d.Limits, Memory: d.Memory})
	if err == nil && opened.Kind.Announced() != v.claim.Bundle {
		err = bundle.MalformedError{Err: errors.New("it is another kind of bundle than was announced")}
	}
	r := Result{IsWhole: err == nil}
	if err == nil {
		r.Update = opened.Header
		r.Receipt, err = d.storeBundle(ctx, job, v, opened)
	}

	_, isMalformed := errors.AsType[bundle.MalformedError](err)
	_, isAnothers := errors.AsType[*replica.SignerError](err)
	_, isOvertaken := errors.AsType[*replica.OvertakenError](err)
	behind, isBehind := errors.AsType[*replica.BehindError](err)
	switch {
	case isMalformed || isAnothers || isOvertaken:
		return Result{Finding: Failed, Err: transfer.ContentError{Err: err}}
	case isBehind:
		incomplete := report.Incomplete{Set: c.Data().ID, Name: v.claim.Label, Blocks: c.Data().Blocks, Bundled: true, Mirror: true, Behind: true}
		return Result{Finding: Behind, Incomplete: incomplete, Behind: behind, Update: r.Update}
	case err != nil:
		r.Finding = Failed
		r.Err = err
	default:
		r.Finding = Complete
		r.Complete = v.completeBundle(c, opened.Manifest, r.Receipt)
	}
	return r
}

// storeBundle saves the files on their way to the sink. A save that fails withholds none.
func (d Deliverer) storeBundle(ctx context.Context, job Job, v verified, opened *bundle.Opened) (sink.Receipt, error) {
	c := job.Collection
	_ = c.Data().DropRows() // that only makes room
	var (
		isSaved bool
		saveErr error
	)
	delivery := v.delivery(c)
	delivery.Packed = &sink.Packed{Opened: opened, Work: c.Work(), Memory: d.Unpacked, Limits: d.Limits}
	if d.Saver.Dir != "" && !c.WasSaved() {
		delivery.Packed.OnUnpacked = func(files *bundle.Files) {
			saveErr = d.Saver.saveBundle(ctx, c, v, opened, files)
			isSaved = saveErr == nil
		}
	}
	to := job.Sink
	if c.WasPlaced() {
		to = sink.Unpacking{To: sink.None{}}
	}
	receipt, putErr := to.Put(ctx, delivery)
	if isSaved && putErr != nil {
		c.MarkSaved()
	}
	if saveErr != nil && putErr == nil && !v.claim.Bundle.IsForMirror() { // a mirror knows what it has had
		c.MarkPlaced()
	}
	return receipt, cmp.Or(putErr, saveErr)
}

func (v verified) completeBundle(c *transfer.Collection, m *bundle.Manifest, receipt sink.Receipt) report.Complete {
	e := v.complete(c, receipt)
	if receipt.IsRepeat {
		m = new(bundle.Manifest)
	}
	e.Files, e.Bytes = m.Totals()
	var digest fingerprint.Digest
	for file := range m.AllEntries() {
		if !file.IsFile() {
			continue
		}
		if file.Mode != body.NoMode && file.Mode&0o111 != 0 {
			e.Executables++
		}
		if e.Files == 1 {
			digest = file.Digest
		}
	}
	if !v.claim.IsPiece() {
		e.Hash = digest.Hex()
	}
	return withoutLeftOut(e, receipt)
}
