// Package impair damages a link's traffic on purpose, with the models of simnet.
package impair

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/packetconn"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/simnet"
)

// A Spec is the damage to do.
type Spec struct {
	Link simnet.Link
	Seed uint64
}

// Parse reads a list such as "loss=5%,burst=20,outage=300ms@1s,seed=1". Without a
// seed, it takes a random one.
func Parse(text string) (Spec, error) {
	s := Spec{Seed: rand.Uint64()}
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		key, value, _ := strings.Cut(item, "=")
		if err := s.set(strings.TrimSpace(key), strings.TrimSpace(value)); err != nil {
			return Spec{}, fmt.Errorf("impairment %q: %w", item, err)
		}
	}
	return s, nil
}

func (s *Spec) set(key, value string) (err error) {
	l := &s.Link
	if share := map[string]*float64{"loss": &l.Loss, "reorder": &l.Reorder, "dup": &l.Duplicate, "corrupt": &l.Corrupt}[key]; share != nil {
		if *share, err = units.ParseShare(value); *share > 1 {
			return errors.New("it cannot be above 100%")
		}
		return err
	}
	switch key {
	case "burst":
		if l.Burst, err = strconv.ParseFloat(value, 64); err != nil || !(l.Burst >= 1 && l.Burst < 1e12) {
			return errors.New("give the mean number of datagrams lost in a row, from 1 up")
		}
	case "outage":
		var o simnet.Outage
		length, start, timed := strings.Cut(value, "@")
		if o.Length, err = units.ParseDuration(length); err == nil && timed {
			o.Start, err = units.ParseDuration(start)
		}
		l.Outages = append(l.Outages, o)
	case "seed":
		if s.Seed, err = strconv.ParseUint(value, 10, 64); err != nil {
			return errors.New("give a whole number")
		}
	default:
		return errors.New("the known ones are loss, burst, outage, reorder, dup, corrupt and seed")
	}
	return err
}

// A Sender is a link.Sender that damages what it sends. Outages are timed from
// its first datagram.
type Sender struct {
	link.Sender
	model *simnet.Model
	start time.Time
	out   []byte
	late  []lateDatagram // in order of time
}

type lateDatagram struct {
	at   time.Duration
	data []byte
}

// Wrap puts the damage in front of a link.
func Wrap(inner link.Sender, s Spec) *Sender {
	return &Sender{Sender: inner, model: simnet.NewModel(s.Link, s.Seed)}
}

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error {
	if s.start.IsZero() {
		s.start = time.Now()
	}
	now := time.Since(s.start)
	s.out = s.out[:0]
	for datagram := range slices.Chunk(batch, size) {
		s.model.Pass(now, datagram, s.Overhead(), func(at time.Duration, data []byte) {
			if at > now {
				s.late = append(s.late, lateDatagram{at, bytes.Clone(data)})
			} else {
				s.out = append(s.out, data...)
			}
		})
	}
	if err := s.Sender.Send(s.out, size); err != nil {
		return err
	}
	return s.sendLate(now)
}

func (s *Sender) sendLate(now time.Duration) error {
	for ; len(s.late) > 0 && s.late[0].at <= now; s.late = s.late[1:] {
		if err := s.Sender.Send(s.late[0].data, len(s.late[0].data)); err != nil {
			return err
		}
	}
	return nil
}

// Close implements link.Sender.
func (s *Sender) Close() error {
	return errors.Join(s.sendLate(math.MaxInt64), s.Sender.Close())
}

// WrapConn puts the damage beneath a protocol that writes to one peer.
func WrapConn(c net.PacketConn, peer net.Addr, s Spec) net.PacketConn {
	return &conn{PacketConn: c, sender: Wrap(packetconn.NewSender(c, peer, link.MaxMTU), s)}
}

type conn struct {
	net.PacketConn
	mu     sync.Mutex
	sender *Sender
}

func (c *conn) WriteTo(p []byte, _ net.Addr) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(p), c.sender.Send(p, len(p))
}
