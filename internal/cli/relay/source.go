// Package relay is the two ends of a feed in the commands: messages as lines, or as UDP datagrams.
package relay

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/udp"
	"github.com/par3cast/par3cast/transport"
)

// ErrAddress marks a URL that is malformed.
var ErrAddress = errors.New("the address is malformed")

// A Source reads messages. Close it after use.
type Source struct {
	// Messages is closed at the end of the input, or when reading fails.
	Messages chan []byte
	// URL has the real port of a socket.
	URL string

	closed  chan struct{}
	failure atomic.Pointer[error]
	release func() error
}

func newSource() *Source {
	return &Source{Messages: make(chan []byte), closed: make(chan struct{}), release: func() error { return nil }}
}

// start runs a function that reads until it fails. The end of the input is no failure.
func (s *Source) start(read func() error) {
	go func() {
		defer close(s.Messages)
		if err := read(); !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
			s.failure.Store(&err)
		}
	}()
}

func (s *Source) put(message []byte) error {
	select {
	case s.Messages <- bytes.Clone(message):
		return nil
	case <-s.closed:
		return net.ErrClosed
	}
}

// Close returns why reading has failed, if it has.
func (s *Source) Close() error {
	close(s.closed)
	released := s.release()
	if err := s.failure.Load(); err != nil {
		return fmt.Errorf("cannot read the messages: %w", *err)
	}
	return released
}

// ReadLines takes each line for a message, without its line feed. Of one that is too long, it
// gives only enough to show that.
func ReadLines(r io.Reader) *Source {
	s := newSource()
	lines := bufio.NewReaderSize(r, transport.MaxMessage+1)
	s.start(func() error {
		for isRest := false; ; {
			line, err := lines.ReadSlice('\n')
			if len(line) > 0 && !isRest {
				if err := s.put(bytes.TrimSuffix(line, []byte("\n"))); err != nil {
					return err
				}
			}
			isRest = errors.Is(err, bufio.ErrBufferFull)
			if err != nil && !isRest {
				return err
			}
		}
	})
	return s
}

// ReadDatagrams takes each that reaches a URL for a message. It tells of those for which the socket had no room.
func ReadDatagrams(ctx context.Context, url string, onLost func(messages int64)) (*Source, error) {
	address, err := udp.ParseURL(url)
	if err != nil {
		return nil, link.Mark(err, ErrAddress)
	}
	socket, err := udp.Listen(ctx, address, "")
	if err != nil {
		return nil, err
	}
	s := newSource()
	s.URL = socket.Address.String()
	in := udp.Follow(socket)
	losses := lossCounter{in: in, onLost: onLost}
	stopCounting := repeat(time.Second, losses.report)
	s.release = func() error {
		stopCounting()
		losses.report()
		return in.Close()
	}
	s.start(func() error {
		for {
			batch, err := in.Receive()
			if err != nil {
				return err
			}
			for _, datagram := range batch {
				if err := s.put(datagram.Data); err != nil {
					return err
				}
			}
		}
	})
	return s, nil
}

type lossCounter struct {
	in       link.Receiver
	onLost   func(messages int64)
	reported uint64
}

func (c *lossCounter) report() {
	if drops := c.in.Drops(); drops > c.reported {
		c.onLost(int64(drops - c.reported))
		c.reported = drops
	}
}

// repeat runs a function once in each interval. It has returned when stop does.
func repeat(interval time.Duration, do func()) (stop func()) {
	stopped := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-time.After(interval):
				do()
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		running.Wait()
	}
}
