package sink

import (
	"context"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A Packed delivery is a bundle, which only [Unpacking] and [Mirrors] take.
type Packed struct {
	*bundle.Opened
	Work   *workdir.Dir       // of the transfer; nil if that is in memory
	Memory *scratch.Allowance // for its files then
	Limits limits.Limits
	// OnUnpacked is called once the files are verified, and before any has left its place. It may be nil.
	OnUnpacked func(*bundle.Files)
}

// Unpacking is the Sink for plain bundles. It hands their files to another, as if they had been sent as they are.
type Unpacking struct{ To Sink }

// Put implements Sink.
func (u Unpacking) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if d.Packed.Work == nil {
		return u.putSpooled(ctx, d)
	}
	files, err := bundle.Unpack(ctx, d.Packed.Opened, bundle.Site{Work: d.Packed.Work, Limits: d.Packed.Limits})
	if err != nil {
		return Receipt{}, err
	}
	if d.Packed.OnUnpacked != nil {
		d.Packed.OnUnpacked(files)
	}
	d.Tree = files.Tree()
	d.Files = files
	d.Staged = nil
	return u.To.Put(ctx, d)
}

func (u Unpacking) putSpooled(ctx context.Context, d Delivery) (Receipt, error) {
	files, err := bundle.UnpackToSpool(ctx, d.Packed.Opened, d.Packed.Memory)
	if err != nil {
		return Receipt{}, err
	}
	defer files.Discard()
	d.Tree = files.Tree()
	d.Files = files
	d.Staged = nil
	return u.To.Put(ctx, d)
}
