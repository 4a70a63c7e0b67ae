package quic

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
)

// A last reply is given silentRoundTrips to arrive, within these bounds.
const (
	shortestFarewell = 200 * time.Millisecond
	longestFarewell  = time.Minute
)

// A peer is the From of a connection's datagrams.
type peer struct {
	net.Addr
	conn    *quic.Conn
	replies *quic.SendStream

	greeted        time.Time
	firstRoundTrip time.Duration
	lastReply      atomic.Pointer[time.Time]
}

// hear notes a datagram. The first answers the greeting.
func (p *peer) hear() {
	if p.firstRoundTrip == 0 {
		p.firstRoundTrip = time.Since(p.greeted)
	}
}

func (p *peer) reply(datagram []byte) error {
	p.lastReply.Store(new(time.Now()))
	return p.replies.TryWriteAll(datagram)
}

// awaitLastReply lets a confirmation cross, and be repeated if it is lost, since
// closing would discard it. A sender that has what it waits for ends the wait by closing.
func (p *peer) awaitLastReply() {
	last := p.lastReply.Load()
	if last == nil {
		return
	}
	patience := silentRoundTrips * roundTrip(p.conn.ConnectionStats(), p.firstRoundTrip)
	patience = min(max(patience, shortestFarewell), longestFarewell)
	select {
	case <-p.conn.Context().Done():
	case <-time.After(time.Until(last.Add(patience))):
	}
}
