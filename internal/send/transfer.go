package send

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/send/packets"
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

	reading reading
}

// send makes the content, and meanwhile runs each route in a goroutine. An error in
// the content ends them all.
func (t *transfer) send(ctx context.Context, encoder *packets.Encoder, sendOn func(context.Context, *route, *content) error) error {
	c, err := t.newContent(encoder)
	defer c.close()
	if err != nil {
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

// workers leaves a core to the pacer, if there is one. Zero is one a core.
func (t *transfer) workers() int {
	if slices.ContainsFunc(t.routes, func(r *route) bool { return r.plan.Duration() > 0 || r.destination.finder != nil }) {
		return max(runtime.GOMAXPROCS(0)-1, 1)
	}
	return 0
}

func (t *transfer) supplyOptions(stream plan.Stream, set *codec.Set, encoder *packets.Encoder, open func() packets.Blocks) packets.Options {
	o := packets.Options{Set: set, Open: open, Encoder: encoder, Workers: t.workers()}
	if stream == plan.Main {
		o.RowOffset = t.rowOffset
	}
	var likelyRows int64
	for _, r := range t.routes {
		o.FirstRows = max(o.FirstRows, r.stripes(stream, set.Shape, 1).Rows(set.Shape))
		o.PlannedRows = max(o.PlannedRows, r.stripes(stream, set.Shape, r.rounds).Rows(set.Shape))
		// Without congestion control repair is all but certain, and should not wait for a pass.
		if target := r.destination.target; target.Asks && !target.Traits.ControlsCongestion {
			const likelyRepair = 1.0 / 8
			likelyRows = int64(min(int(likelyRepair*float64(set.Inputs())), set.Rows))
		}
	}
	if unplanned := likelyRows - o.FirstRows; unplanned > 0 {
		o.FirstRows = likelyRows
		o.SpareRows = min(unplanned, likelyRows/2)
	}
	return o
}
