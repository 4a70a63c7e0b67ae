package send

import (
	"context"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/plan"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/packetio"
)

// planPlain gives the plain packets to the routes whose links make a Par3 file. A top-up
// only adds to a stream that has them, and a piece of a pipe is of no use alone.
func (t *transfer) planPlain() {
	wants := func(r *route) bool {
		return r.destination.target.Traits.MakesPar3File && !r.plan.TopUp && t.signed.Piece == body.NoPiece
	}
	if !slices.ContainsFunc(t.routes, wants) {
		return
	}
	index, _ := t.source.Tree.Index(packetio.SetID{})
	plain := packets.Plain{Set: t.set, Index: slices.Concat(t.comment, index), IndexVitals: t.form.Bytes()}
	size := plain.Size()
	for _, r := range t.routes {
		if wants(r) {
			r.plainBytes = size
		}
	}
}

// isPlainDue reports whether the plain packets come next. Their place is between the
// first round's Data and Recovery packets.
func (t *transmitter) isPlainDue() bool {
	return t.route.plainBytes > 0 && !t.hasSentPlain && t.schedule.HeadIsOver()
}

// sendPlain needs the content hashed. The packets are no datagrams, and count only as bytes.
func (t *transmitter) sendPlain(ctx context.Context) error {
	t.hasSentPlain = true
	plain := packets.Plain{Set: t.vitals.Set, Index: t.content.index, IndexVitals: t.content.vitals.Bytes()}
	if t.content.checks != nil {
		plain.Checks = t.content.checks
	}
	return plain.Write(ctx, t.content.supplies[plan.Main].Blocks(), func(whole []byte) error {
		return t.writeFor(ctx, packets.Single(whole), t.route.plan.TimeOfBytes(len(whole)))
	})
}
