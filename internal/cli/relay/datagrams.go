package relay

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

const (
	// Messages arrive in heaps. After longestBurst of them, their reader gets burstPause to empty its socket.
	longestBurst = 100
	burstPause   = time.Millisecond
	// upkeepInterval is the time between warnings, and between looks at a host name that may have moved.
	upkeepInterval = 10 * time.Second
)

type datagramSink struct {
	conn       *net.UDPConn
	hostPort   string
	onWarning  func(string)
	stopUpkeep func()

	burst      int
	burstBegan time.Time

	mu             sync.Mutex
	to             *net.UDPAddr
	failed, warned int64
	failure        error // the latest
}

// WriteDatagrams sends each message to a URL, whether or not anything listens there.
func WriteDatagrams(url string, onWarning func(string)) (Sink, error) {
	address, err := udp.ParseURL(url)
	if err == nil {
		err = address.CheckDestination()
	}
	if err != nil {
		return nil, link.Mark(err, ErrAddress)
	}
	s := &datagramSink{hostPort: net.JoinHostPort(address.Host, strconv.Itoa(int(address.Port))), onWarning: onWarning}
	if err := s.resolve(); err != nil {
		return nil, err
	}
	if s.conn, err = net.ListenUDP("udp", nil); err != nil {
		return nil, err
	}
	s.stopUpkeep = repeat(upkeepInterval, func() {
		s.warn()
		_ = s.resolve() // the address that it had serves meanwhile
	})
	return s, nil
}

func (s *datagramSink) resolve() error {
	to, err := net.ResolveUDPAddr("udp", s.hostPort)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.to = to
	return nil
}

func (s *datagramSink) Put(m transport.Message) error {
	if s.burst == longestBurst {
		time.Sleep(time.Until(s.burstBegan.Add(burstPause)))
		s.burst = 0
	}
	if s.burst == 0 {
		s.burstBegan = time.Now()
	}
	s.burst++
	if isFirstFailure := s.send(m.Data); isFirstFailure {
		s.warn()
	}
	return nil
}

func (s *datagramSink) send(message []byte) (isFirstFailure bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.conn.WriteToUDP(message, s.to); err != nil {
		s.failed++
		s.failure = errors.Unwrap(err)
		return s.failed == 1
	}
	return false
}

func (s *datagramSink) warn() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed > s.warned {
		s.onWarning(fmt.Sprintf("%s could not be passed on to %v: %v", units.Count(s.failed-s.warned, "message"), s.to, s.failure))
		s.warned = s.failed
	}
}

func (s *datagramSink) Close() error {
	s.stopUpkeep()
	s.warn()
	closing := s.conn.Close()
	if s.failed > 0 {
		return fmt.Errorf("%w: %s could not be passed on", transport.ErrIncomplete, units.Count(s.failed, "message"))
	}
	return closing
}
