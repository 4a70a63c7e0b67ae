package sink

import (
	"context"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/mirror/replica"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/packetio"
)

// ErrNoMirrors refuses an update at a receiver that does not allow them.
var ErrNoMirrors = errors.New("it is a mirror, whose updates may not replace or delete files here")

// Mirrors is the Sink for the updates of mirrors, and for their queries.
type Mirrors struct {
	Directory Directory
	// finished has the updates that Resume has finished, until their transfers are delivered again.
	finished map[packetio.SetID]replica.Result
}

func (m *Mirrors) in(dir safefs.Dir) replica.Directory {
	return replica.Directory{Dir: dir, UnsafeLinks: m.Directory.UnsafeLinks, Emit: m.Directory.Emit}
}

// Resume finishes the updates that an earlier receiver has begun.
func (m *Mirrors) Resume(ctx context.Context) {
	dir, err := safefs.Open(m.Directory.Name)
	if err != nil { // the next transfer will say so
		return
	}
	defer dir.Close()
	m.finished = m.in(dir).FinishAll(ctx)
}

// Put implements Sink.
func (m *Mirrors) Put(ctx context.Context, d Delivery) (_ Receipt, err error) {
	in := m.in(d.Dir)
	in.Limits = d.Packed.Limits
	r, err := in.Open(ctx, d.Packed.Mirror)
	if err != nil {
		return Receipt{}, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	if err := r.CheckSigner(d.Signer); err != nil {
		return Receipt{}, err
	}
	if d.Packed.Kind == bundle.Query {
		return Receipt{Version: r.Version().Ref().String()}, nil
	}
	if result, isFinished := m.finished[d.Set]; isFinished && result.Version == r.Version() {
		delete(m.finished, d.Set)
		return receiptOf(result, nil)
	}

	arrival := replica.Arrival{Set: d.Set, Label: d.Label, Signer: d.Signer}
	result, err := r.Apply(ctx, d.Packed.Opened, arrival, d.Packed.OnUnpacked)
	if older, isOlder := errors.AsType[*replica.OlderError](err); isOlder {
		omitted := fmt.Sprintf("the update of %q has changed nothing: %v", d.Label, older)
		m.Directory.Emit(report.Warning{Message: omitted})
		return Receipt{Omitted: omitted, IsRepeat: true}, nil
	}
	return receiptOf(result, err)
}

func receiptOf(result replica.Result, err error) (Receipt, error) {
	if err != nil {
		return Receipt{}, err
	}
	receipt := Receipt{Omitted: result.Omitted, IsRepeat: result.IsRepeat}
	if len(result.Unstored) > 0 { // the version is recorded, so another try would change nothing
		return receipt, UnfitError{&NameError{First: result.Unstored[0], Count: len(result.Unstored)}}
	}
	return receipt, nil
}
