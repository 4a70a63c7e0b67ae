package send

import (
	"context"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/send/packets"
	"github.com/par3cast/par3cast/internal/send/series"
	"github.com/par3cast/par3cast/internal/send/timing"
	"github.com/par3cast/par3cast/packetio"
)

// A heartbeat announces the transfer that is yet to come, while a series sends nothing.
type heartbeat struct {
	destination *destination
	writer      *timing.Writer
	dialect     packetio.Dialect
	constant    body.Announcement // what every beat says

	position *series.Position
	stop     context.CancelFunc
	beating  sync.WaitGroup
	beats    int
}

func (h *heartbeat) start(ctx context.Context, position *series.Position) {
	h.position = position
	ctx, h.stop = context.WithCancel(ctx)
	if !h.destination.target.Awaited {
		return
	}
	h.beating.Go(func() {
		if err := h.writer.Align(ctx); err == nil {
			_, _ = timing.AwaitBeating[struct{}](ctx, nil, func() error { return h.beat(ctx) }) // it ends with ctx
		}
	})
}

// beat fails only when ctx ends. The next transfer reports whatever ails the link.
func (h *heartbeat) beat(ctx context.Context) error {
	const beatsForAKey = 4
	conn := h.destination.connected()
	if conn == nil {
		return nil
	}
	if silence, hasWritten := conn.silence(); hasWritten && silence < timing.Heartbeat/2 {
		return nil
	}
	if keys := conn.keys(); len(keys) > 0 && h.beats%beatsForAKey == 0 {
		_ = conn.offer(ctx, h.writer, keys[h.beats/beatsForAKey%len(keys)]) // as for the beat itself
	}
	h.beats++
	if err := conn.offer(ctx, h.writer, h.packet(body.Endless)); err != nil && conn.session != nil {
		return h.writer.Sleep(ctx, timing.LongestRest) // each beat would be another handshake
	}
	return nil
}

// packet says how much time is left. With none, no further transfer will come.
func (h *heartbeat) packet(left time.Duration) packets.Burst {
	a := h.constant
	upcoming := h.position.Upcoming()
	a.Sequence = upcoming.Sequence
	a.Age = upcoming.Age
	a.Open = upcoming.Open
	a.Left = left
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
	ctx, cancel := context.WithTimeout(context.Background(), timing.Farewell)
	defer cancel()
	if _, hasWritten := conn.silence(); !hasWritten || h.writer.Align(ctx) != nil {
		return
	}
	for range farewells {
		_ = conn.offer(ctx, h.writer, h.packet(0)) // a receiver that misses it goes by the silence
	}
}
