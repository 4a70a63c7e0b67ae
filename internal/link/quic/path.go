package quic

import (
	"fmt"
	"net"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

// locateEvery is how often a Sender asks its Locator.
const locateEvery = time.Second

// A Locator knows where a receiver is now, and the MTU of the path there.
type Locator interface {
	Locate() (to *net.UDPAddr, mtu int)
}

// locate takes a new address only between connections, since one that works has the right receiver.
func (s *Sender) locate() {
	if s.Locator == nil || time.Since(s.located) < locateEvery {
		return
	}
	s.located = time.Now()
	to, mtu := s.Locator.Locate()
	s.pathMTU = mtu
	if s.conn == nil && to.String() != s.to.String() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.to = to
	}
}

// fitPath follows an MTU that has shrunk, and fails for datagrams that no longer fit.
// quic-go would take its refused packets for loss, and go on for ever.
func (s *Sender) fitPath(size int) error {
	if s.pathMTU == 0 {
		return nil
	}
	if least := smallestPacket + s.headers; s.pathMTU < least {
		return link.Mark(fmt.Errorf("the path's MTU is %d, and QUIC needs at least %d", s.pathMTU, least), link.ErrDown)
	}
	if s.pathMTU < s.packetSize+s.headers {
		s.packetSize = s.pathMTU - s.headers
		if s.conn != nil {
			s.drop()
		}
	}
	if size > s.MaxDatagram() {
		return link.Mark(fmt.Errorf("the path's MTU has shrunk to %d", s.packetSize+s.headers), link.ErrNarrowed)
	}
	return nil
}
