package simnet

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"time"
)

// A Link describes one direction of a path. The zero value is perfect.
type Link struct {
	// Loss is the share of datagrams that vanish.
	Loss float64
	// Burst is the mean number lost in a row. Above 1, losses follow a
	// Gilbert-Elliott chain whose bad state loses all; otherwise they are independent.
	Burst float64
	// Outages lose whatever is sent during them.
	Outages []Outage

	// Delay is the time on the way. Jitter adds up to that much to it, at random.
	Delay, Jitter time.Duration
	// Reorder is the share of datagrams that take ReorderDelay longer, by default 3 ms.
	Reorder      float64
	ReorderDelay time.Duration

	// Duplicate is the share that arrive twice, and Corrupt the share with a bit flipped.
	Duplicate, Corrupt float64

	// Rate limits the link, in bits a second with IP and UDP headers. Datagrams
	// wait in a queue of Queue bytes, by default 256 KiB, or are dropped.
	Rate  float64
	Queue int

	// MTU is the largest IP packet that passes. Larger ones vanish, as on a path
	// that sends no ICMP. Zero means any size.
	MTU int
}

const (
	defaultReorderDelay = 3 * time.Millisecond
	defaultQueue        = 256 << 10
)

// An Outage is a time in which a link carries nothing.
type Outage struct {
	Start  time.Duration // since the network was made
	Length time.Duration
}

// Stats counts what a link did with the datagrams sent into it.
type Stats struct {
	Sent      int64
	SentBytes int64 // with IP and UDP headers

	// Dropped, by cause.
	TooLarge, InOutage, QueueFull, Lost int64

	Reordered, Duplicated, Corrupted int64
}

// Dropped is the number of datagrams that never came out.
func (s Stats) Dropped() int64 { return s.TooLarge + s.InOutage + s.QueueFull + s.Lost }

// A Model decides the fate of the datagrams on one link. A [Network] has one for
// each pair of hosts; use one directly to damage real traffic in the same way.
// Only one goroutine may use it at a time.
type Model struct {
	Link  Link
	Stats Stats

	random    *rand.Rand
	bad       bool
	busyUntil time.Duration
}

// NewModel returns a model whose choices follow from seed.
func NewModel(link Link, seed uint64) *Model {
	const stream = 0x73696d6e6574 // "simnet", so that other users of the seed draw other numbers
	m := &Model{Link: link, random: rand.New(rand.NewPCG(seed, stream))}
	m.bad = m.chance(link.Loss)
	return m
}

func (m *Model) chance(p float64) bool { return p > 0 && m.random.Float64() < p }

// Pass sends a datagram with headers of the given size into the link at time
// now. It calls deliver for each copy that comes out, with its time of arrival.
// A copy shares the datagram's bytes unless it was corrupted.
func (m *Model) Pass(now time.Duration, datagram []byte, headers int, deliver func(at time.Duration, datagram []byte)) {
	l := &m.Link
	s := &m.Stats
	size := len(datagram) + headers
	s.Sent++
	s.SentBytes += int64(size)
	lost := m.drawLoss() // for every datagram, so that other faults do not shift the pattern
	if l.MTU > 0 && size > l.MTU {
		s.TooLarge++
		return
	}
	if m.inOutage(now) {
		s.InOutage++
		return
	}
	if m.queueIsFull(now, size) {
		s.QueueFull++
		return
	}
	m.enqueue(now, size)
	if lost {
		s.Lost++
		return
	}
	m.emit(datagram, deliver)
	if m.chance(l.Duplicate) {
		s.Duplicated++
		m.emit(datagram, deliver)
	}
}

// drawLoss decides whether the next datagram is lost.
func (m *Model) drawLoss() bool {
	l := &m.Link
	if l.Burst <= 1 || l.Loss <= 0 || l.Loss >= 1 {
		return m.chance(l.Loss)
	}
	// Heavy loss cannot come in short bursts: the gaps would be under one datagram.
	leave := min(1/l.Burst, (1-l.Loss)/l.Loss)
	if m.bad {
		m.bad = !m.chance(leave)
	} else {
		m.bad = m.chance(leave * l.Loss / (1 - l.Loss))
	}
	return m.bad
}

func (m *Model) inOutage(now time.Duration) bool {
	for _, o := range m.Link.Outages {
		if now >= o.Start && now-o.Start < o.Length {
			return true
		}
	}
	return false
}

func (m *Model) queueIsFull(now time.Duration, size int) bool {
	if m.Link.Rate <= 0 {
		return false
	}
	waiting := max(m.busyUntil-now, 0).Seconds() * m.bytesASecond()
	return waiting+float64(size) > float64(cmp.Or(m.Link.Queue, defaultQueue))
}

// enqueue moves busyUntil on to the time at which the datagram has left.
func (m *Model) enqueue(now time.Duration, size int) {
	m.busyUntil = max(m.busyUntil, now)
	if m.Link.Rate > 0 {
		m.busyUntil += time.Duration(float64(size) / m.bytesASecond() * float64(time.Second))
	}
}

func (m *Model) bytesASecond() float64 { return m.Link.Rate / 8 }

func (m *Model) emit(datagram []byte, deliver func(time.Duration, []byte)) {
	l := &m.Link
	at := m.busyUntil + l.Delay
	if l.Jitter > 0 {
		at += time.Duration(m.random.Int64N(int64(l.Jitter)))
	}
	if m.chance(l.Reorder) {
		m.Stats.Reordered++
		at += cmp.Or(l.ReorderDelay, defaultReorderDelay)
	}
	if len(datagram) > 0 && m.chance(l.Corrupt) {
		m.Stats.Corrupted++
		datagram = bytes.Clone(datagram)
		datagram[m.random.IntN(len(datagram))] ^= 1 << m.random.IntN(8)
	}
	deliver(at, datagram)
}
