package quic

import (
	"errors"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/internal/units"
)

const (
	// A connection counts as broken after so many round trips of silence, and never
	// before shortestSilence.
	silentRoundTrips = 4
	shortestSilence  = 5 * time.Second
	listenEvery      = 250 * time.Millisecond
)

// closeWhenSilent ends a connection whose peer is no longer heard, so that a new one
// is dialled. QUIC's own idle timeout cannot do that: it is fixed before the path is
// known, and on a long one quic-go measures no round trip until well after the handshake.
func closeWhenSilent(conn *quic.Conn, firstRoundTrip time.Duration) {
	ticker := time.NewTicker(listenEvery)
	defer ticker.Stop()
	heard := time.Now()
	var received uint64
	for {
		select {
		case <-conn.Context().Done():
			return
		case <-ticker.C:
		}
		stats := conn.ConnectionStats()
		if stats.PacketsReceived != received {
			received = stats.PacketsReceived
			heard = time.Now()
		}
		patience := max(shortestSilence, silentRoundTrips*roundTrip(stats, firstRoundTrip))
		if silence := time.Since(heard); silence >= patience {
			_ = conn.CloseWithError(closedDone, "nothing was heard for "+units.Duration(silence)) // it may be closed already
			return
		}
	}
}

// roundTrip is a generous estimate, from quic-go's and from one that we timed ourselves.
func roundTrip(stats quic.ConnectionStats, timed time.Duration) time.Duration {
	const deviations = 4 // as in QUIC's probe timeout
	return max(timed, stats.SmoothedRTT+deviations*stats.MeanDeviation)
}

// describeBreak says why a connection has ended, in our own words if we ended it.
func describeBreak(cause error) string {
	closed, ok := errors.AsType[*quic.ApplicationError](cause)
	switch {
	case ok && closed.Remote && closed.ErrorCode == closedDone:
		return "the receiver has closed it"
	case ok && !closed.Remote && closed.ErrorMessage != "":
		return closed.ErrorMessage
	}
	return cause.Error()
}
