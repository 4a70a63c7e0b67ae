package volume

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/par3cast/par3cast/packetio"
)

// A plan is the packets that go between those of a payload.
type plan []placement

// A placement is some packets that stay together, at a fraction of the way through a file.
type placement struct {
	at      float64
	packets part
}

func (p plan) size() (size int64) {
	for _, placed := range p {
		size += placed.packets.size()
	}
	return size
}

// turn returns a fraction for each number. The multiples of the golden ratio spread
// evenly, however many there are.
func turn(number int) float64 {
	_, fraction := math.Modf(float64(number) * math.Phi)
	return fraction
}

// addWhole places copies of a part in one piece each: at the file's front, at its end,
// and between them at places that differ from file to file.
func (p *plan) addWhole(packets part, copies, file int) {
	*p = append(*p, placement{at: 0, packets: packets})
	if copies > 1 {
		*p = append(*p, placement{at: 1, packets: packets})
	}
	between := copies - 2
	for i := range between {
		at := (float64(i) + turn(file+1)) / float64(between)
		*p = append(*p, placement{at: at, packets: packets})
	}
}

// addSpread gives each copy of a part an equal length of the file, and spreads it over
// that. Each copy starts at another packet, so no packet has the same place in two of them.
func (p *plan) addSpread(packets part, copies, file int) {
	const (
		leastRun = 1 << 10 // of packets that stay together
		mostRuns = 4 << 10
	)
	size := packets.size()
	runSize := max(leastRun, size/mostRuns)
	var offset int64
	for start := 0; start < len(packets); {
		end := start
		var length int64
		for end < len(packets) && length < runSize {
			length += int64(len(packets[end].Bytes()))
			end++
		}
		middle := float64(offset+length/2) / float64(size)
		for i := range copies {
			_, within := math.Modf(middle + turn(file*copies+i))
			*p = append(*p, placement{at: (float64(i) + within) / float64(copies), packets: packets[start:end]})
		}
		start = end
		offset += length
	}
}

// write merges the plan with a payload.
func (p plan) write(ctx context.Context, w io.Writer, payload Payload) error {
	const bufferSize = 256 << 10
	slices.SortStableFunc(p, func(a, b placement) int { return cmp.Compare(a.at, b.at) })
	m := &merger{out: bufio.NewWriterSize(w, bufferSize), pending: p, size: payload.Size}
	if payload.Write != nil {
		if err := payload.Write(ctx, m); err != nil {
			return err
		}
	}
	if err := m.writeUpTo(1); err != nil {
		return err
	}
	return m.out.Flush()
}

// A merger takes a payload, and writes each placement when its place has come.
type merger struct {
	out           *bufio.Writer
	pending       plan
	written, size int64 // of the payload
}

// Write takes whole packets.
func (m *merger) Write(packets []byte) (int, error) {
	const lengthAt = 24 // in a packet's header
	for rest := packets; len(rest) > 0; {
		var length uint64
		if len(rest) >= packetio.HeaderSize {
			length = binary.LittleEndian.Uint64(rest[lengthAt:])
		}
		if length < packetio.HeaderSize || length > uint64(len(rest)) {
			return 0, errors.New("a payload must be written in whole packets")
		}
		middle := m.written + int64(length/2)
		if err := m.writeUpTo(float64(middle) / float64(max(m.size, 1))); err != nil {
			return 0, err
		}
		if _, err := m.out.Write(rest[:length]); err != nil {
			return 0, err
		}
		m.written += int64(length)
		rest = rest[length:]
	}
	return len(packets), nil
}

func (m *merger) writeUpTo(at float64) error {
	for len(m.pending) > 0 && m.pending[0].at <= at {
		for _, p := range m.pending[0].packets {
			if _, err := m.out.Write(p.Bytes()); err != nil {
				return err
			}
		}
		m.pending = m.pending[1:]
	}
	return nil
}
