package send

import (
	"context"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// beatsForExtras is the fewest beats for which keys or names go once.
const beatsForExtras = 4

// A heartbeat announces the transfer that is yet to come, while a series sends nothing.
// Now and then it also repeats the names of recent batches, even while others are sent.
type heartbeat struct {
	destination *destination
	writer      *timing.Writer
	dialect     packetio.Dialect
	interval    time.Duration     // may be endless
	constant    body.Announcement // what every beat says
	recent      *recentBatches    // nil unless names are repeated
	signer      *keys.Identity    // of the names; may be nil

	position *series.Position
	stop     context.CancelFunc
	beating  sync.WaitGroup
	named    time.Time // when the names were last repeated
	keyed    time.Time // and a key
	keys     int       // how many have been
}

func (h *heartbeat) start(ctx context.Context, position *series.Position) {
	h.position = position
	ctx, h.stop = context.WithCancel(ctx)
	if !h.destination.target.Awaited || h.interval == body.Endless {
		return
	}
	h.beating.Go(func() {
		if err := h.writer.Align(ctx); err == nil {
			_, _ = timing.AwaitBeating[struct{}](ctx, nil, h.interval, func() error { return h.beat(ctx) }) // it ends with ctx
		}
	})
}

// beat fails only when ctx ends. The next transfer reports whatever ails the link.
func (h *heartbeat) beat(ctx context.Context) error {
	conn := h.destination.connected()
	if conn == nil {
		return nil
	}
	var beats []packets.Burst
	if time.Since(h.named) >= max(timing.RecentInterval, beatsForExtras*h.destination.affordableBeat()) {
		h.named = time.Now()
		beats = h.packetsWithNames(conn, body.Endless)
	}
	if beats == nil {
		if silence, hasWritten := conn.silence(); hasWritten && silence < h.interval/2 {
			return nil
		}
		beats = append(beats, h.packet(body.Endless, ""))
	}
	h.offerKey(ctx, conn)
	for _, beat := range beats {
		if err := conn.offer(ctx, h.writer, beat); err != nil && conn.session != nil {
			return h.writer.Sleep(ctx, timing.LongestRest) // each beat would be another handshake
		}
	}
	return nil
}

// offerKey sends the next recipient's key, if one is due.
func (h *heartbeat) offerKey(ctx context.Context, conn *connection) {
	messages := conn.keys()
	if len(messages) == 0 {
		return
	}
	next := messages[h.keys%len(messages)]
	if time.Since(h.keyed) >= max(beatsForExtras*timing.Heartbeat, h.destination.timeFor(next.Size, keyShare)) {
		h.keyed = time.Now()
		h.keys++
		_ = conn.offer(ctx, h.writer, next) // as for the beat itself
	}
}

// packetsWithNames returns the beats that together name the recent batches, if there are any.
func (h *heartbeat) packetsWithNames(conn *connection, left time.Duration) (beats []packets.Burst) {
	if h.recent == nil {
		return nil
	}
	room := conn.presentSizes().maxDatagram - len(h.packet(left, "").Bytes) - body.RecentOverhead
	for _, page := range h.recent.pages(room) {
		if h.signer != nil {
			// A key that cannot sign fails every batch, and that is reported.
			page.Proof, _ = signing.SignRecent(h.signer, h.constant.Run, page)
		}
		beats = append(beats, h.packet(left, page.Encode()))
	}
	return beats
}

// packet says how much time is left. With none, no further transfer will come.
func (h *heartbeat) packet(left time.Duration, recent string) packets.Burst {
	a := h.constant
	upcoming := h.position.Upcoming()
	a.Sequence = upcoming.Sequence
	a.Age = upcoming.Age
	a.Open = upcoming.Open
	a.Feed = upcoming.Feed
	a.Left = left
	a.Recent = recent
	return packets.Single(h.dialect.Append(nil, packetio.SetID{}, body.TypeHeartbeat, a.Encode()))
}

// end stops the beats, and says that there will be no more.
func (h *heartbeat) end() {
	h.stop()
	conn := h.destination.connected()
	if conn != nil {
		conn.setDialling(false)
	}
	h.beating.Wait()
	if conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), h.destination.farewellTime())
	defer cancel()
	_, hasWritten := conn.silence()
	isOfInterest := hasWritten || h.constant.Piece == body.FeedPiece // even one without messages ends
	if !isOfInterest || h.writer.Align(ctx) != nil {
		return
	}
	for range farewells {
		_ = conn.offer(ctx, h.writer, h.packet(0, "")) // a receiver that misses it goes by the silence
	}
	for _, beat := range h.packetsWithNames(conn, 0) {
		_ = conn.offer(ctx, h.writer, beat) // without it, a receiver reports a gap all the same
	}
}
