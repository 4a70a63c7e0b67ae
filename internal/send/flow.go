package send

import (
	"time"

	"github.com/par3cast/par3cast/internal/send/room"
)

// leastFlow is the shortest time over which a rate is worth telling.
const leastFlow = 100 * time.Millisecond

// A flow measures the rate at which a transfer leaves while it has blocks to send.
type flow struct {
	blocks int64

	last      time.Time // of the last burst; zero after a pause
	lastBytes int64     // the transfer's, before that burst

	bytes  int64
	length time.Duration
	recent room.Ratio // bits, of seconds
}

func newFlow() flow { return flow{recent: room.Ratio{Memory: time.Second}} }

// note counts a burst of blocks, which has followed so many bytes.
func (f *flow) note(blocks, bytesBefore int64, now time.Time) {
	if !f.last.IsZero() {
		bytes := bytesBefore - f.lastBytes
		length := now.Sub(f.last)
		f.bytes += bytes
		f.length += length
		f.recent.Add(float64(bytes)*8, length.Seconds(), length)
	}
	f.blocks += blocks
	f.last = now
	f.lastBytes = bytesBefore
}

// pause leaves out the time until the next burst.
func (f *flow) pause() { f.last = time.Time{} }

// mean returns bits a second, or zero if it is too early to tell.
func (f *flow) mean() float64 {
	if f.length < leastFlow {
		return 0
	}
	return float64(f.bytes) * 8 / f.length.Seconds()
}

// lately is mean for the last second or two.
func (f *flow) lately() float64 {
	if f.length < leastFlow {
		return 0
	}
	return f.recent.Value()
}
