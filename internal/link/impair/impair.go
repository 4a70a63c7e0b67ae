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
func Parse(text string) (Spec, error) { return ParseSeeded(text, rand.Uint64()) }

// ParseSeeded is Parse with the seed for a list that has none.
func ParseSeeded(text string, seed uint64) (Spec, error) {
	s := Spec{Seed: seed}
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		if item == "" {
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
	switch key {
	case "loss":
		l.Loss, err = parseShare(value)
	case "reorder":
		l.Reorder, err = parseShare(value)
	case "dup":
		l.Duplicate, err = parseShare(value)
	case "corrupt":
		l.Corrupt, err = parseShare(value)
	case "burst":
		l.Burst, err = parseBurst(value)
	case "outage":
		var outage simnet.Outage
		outage, err = parseOutage(value)
		l.Outages = append(l.Outages, outage)
	case "seed":
		if s.Seed, err = strconv.ParseUint(value, 10, 64); err != nil {
			return errors.New("give a whole number")
		}
	default:
		return errors.New("the known ones are loss, burst, outage, reorder, dup, corrupt and seed")
	}
	return err
}

func parseShare(text string) (float64, error) {
	share, err := units.ParseShare(text)
	if share > 1 {
		return 0, errors.New("it cannot be above 100%")
	}
	return share, err
}

func parseBurst(text string) (float64, error) {
	const endless = 1e12
	burst, err := strconv.ParseFloat(text, 64)
	if err != nil || !(burst >= 1 && burst < endless) {
		return 0, errors.New("give the mean number of datagrams lost in a row, from 1 up")
	}
	return burst, nil
}

// parseOutage reads LENGTH or LENGTH@START.
func parseOutage(text string) (o simnet.Outage, err error) {
	length, start, timed := strings.Cut(text, "@")
	if o.Length, err = units.ParseDuration(length); err != nil || !timed {
		return o, err
	}
	o.Start, err = units.ParseDuration(start)
	return o, err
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

// Unwrap implements link.Wrapper.
func (s *Sender) Unwrap() link.Sender { return s.Sender }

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
				s.late = append(s.late, lateDatagram{at: at, data: bytes.Clone(data)})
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
