package sink

import (
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/image"
)

// The two ends disagree on whether there is an image.
var (
	ErrIsImage  = errors.New("it is a disk image, and this receiver has no target for one")
	ErrNotImage = errors.New("it was not sent as a disk image, and this receiver takes nothing else")
)

// An Image is the Output that writes one image onto a target.
type Image struct{ *image.Copy }

// Check implements Output.
func (Image) Check(a body.Announcement) error {
	if a.Repeat.Kind != body.Image || a.Bundle != body.FileBundle || a.Piece != body.NoPiece {
		return ErrNotImage
	}
	return nil
}

// Put implements Sink.
func (i Image) Put(ctx context.Context, d Delivery) (Receipt, error) {
	if d.Repeat.IsList() {
		return Receipt{}, i.TakeList(ctx, d.Packed.Opened, d.Repeat.Image, d.Packed.Limits)
	}
	return Receipt{}, i.TakeExtents(ctx, d.Packed.Opened, d.Repeat.Image)
}

// Stream implements Output. Check refuses every piece.
func (Image) Stream(uint64) Stream { return None{} }
