package body

import (
	"encoding/binary"
	"math/bits"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// A Probe is the part of an announcement that asks receivers how they are getting on.
// It asks without a window, so receivers that do not know it answer at once.
type Probe struct {
	// Clock is the sender's, and never zero in a probe.
	Clock time.Duration
	// Named answer at once. The others wait for up to Spread, and answer only Every so often.
	Named         Names
	Spread, Every time.Duration
	// They also speak up if their datagrams wait longer than Wait in queues, or if they
	// lose more than Loss. Both are zero if the sender would not care.
	Wait time.Duration
	Loss float64
	// A roll call wants an answer from one in so many receivers, but for those who were Heard.
	// Other probes have zero.
	CallsOneIn uint64
	Heard      Names
}

// IsRollCall reports whether it asks who is there, and what they hold.
func (p Probe) IsRollCall() bool { return p.CallsOneIn > 0 }

// Calls reports whether a receiver is among those that a roll call is for.
func (p Probe) Calls(receiver uint64) bool { return p.IsRollCall() && receiver%p.CallsOneIn == 0 }

// Names are receivers, each by the low bytes of its number.
type Names string

const nameSize = 4

// NamesOf lists receivers.
func NamesOf(receivers []uint64) Names {
	var b []byte
	for _, id := range receivers {
		b = binary.LittleEndian.AppendUint32(b, uint32(id))
	}
	return Names(b)
}

// Has reports whether a receiver is among them.
func (n Names) Has(receiver uint64) bool {
	name := NamesOf([]uint64{receiver})
	for ; len(n) >= nameSize; n = n[nameSize:] {
		if n[:nameSize] == name {
			return true
		}
	}
	return false
}

// NamesCapacity is how many receivers can be Heard in a probe for this announcement
// that fits a datagram.
func NamesCapacity(a Announcement, datagram int) int {
	const mostOtherFields = 100 // bytes
	a.Probe = Probe{}
	return max(datagram-packetio.HeaderSize-len(a.Encode())-mostOtherFields, 0) / nameSize
}

// The tags of a probe.
const (
	tagClock    = 21 // microseconds
	tagSpread   = 22 // milliseconds
	tagEvery    = 23 // milliseconds
	tagWait     = 24 // microseconds
	tagLoss     = 25 // thousandths
	tagRollCall = 26
	tagNamed    = 27
	tagHeardOf  = 28
	tagPadding  = 29
)

// A wireProbe is a Probe as numbers and texts.
type wireProbe struct {
	clock, spread, every, wait, loss, rollCall uint64
	named, heard                               string
}

const thousandths = 1000

func (p Probe) wire() *wireProbe {
	return &wireProbe{
		clock:    microseconds(p.Clock),
		spread:   milliseconds(p.Spread),
		every:    milliseconds(p.Every),
		wait:     microseconds(p.Wait),
		loss:     uint64(p.Loss*thousandths + 0.5),
		rollCall: p.CallsOneIn,
		named:    string(p.Named),
		heard:    string(p.Heard),
	}
}

func (w *wireProbe) numbers() []numberField {
	return []numberField{
		{tagClock, &w.clock}, {tagSpread, &w.spread}, {tagEvery, &w.every},
		{tagWait, &w.wait}, {tagLoss, &w.loss}, {tagRollCall, &w.rollCall},
	}
}

func (w *wireProbe) probe() Probe {
	if w.clock == 0 {
		return Probe{}
	}
	return Probe{
		Clock:      fromMicroseconds(w.clock),
		Spread:     duration(w.spread),
		Every:      duration(w.every),
		Wait:       fromMicroseconds(w.wait),
		Loss:       float64(min(w.loss, thousandths)) / thousandths,
		CallsOneIn: w.rollCall,
		Named:      Names(w.named),
		Heard:      Names(w.heard),
	}
}

// encodeProbe writes an announcement's numbers in few bytes, for probes are many. It is
// then padded to the plain announcement's size, which leaves an answer the same room.
func (a Announcement) encodeProbe() []byte {
	probe := a.Probe.wire()
	w := writer{version}
	for _, f := range append(a.presentNumbers(), probe.numbers()...) {
		if *f.value != 0 || f.tag == tagLeft { // without that tag, a transfer is endless
			w.shortNumber(f.tag, *f.value)
		}
	}
	w.optionalText(tagNamed, probe.named)
	w.optionalText(tagHeardOf, probe.heard)
	a.writeTexts(&w)

	const fieldHeader = 3
	a.Probe = Probe{}
	if short := len(a.Encode()) - len(w); short > 0 {
		w.uint(1, tagPadding)
		w.text(2, string(make([]byte, max(short-fieldHeader, 0))))
	}
	return w
}

func (w *writer) shortNumber(tag uint8, value uint64) { w.number(tag, (bits.Len64(value)+7)/8, value) }

func (w *writer) optionalText(tag uint8, text string) {
	if text != "" {
		w.uint(1, uint64(tag))
		w.text(2, text)
	}
}

func number(flag bool) uint64 {
	if flag {
		return 1
	}
	return 0
}

// longestClock is a century, so that sums of a stranger's times cannot overflow.
const longestClock = 100 * 365 * 24 * time.Hour

func microseconds(d time.Duration) uint64 { return uint64(max(d.Microseconds(), 0)) }

func fromMicroseconds(n uint64) time.Duration {
	return time.Duration(min(n, microseconds(longestClock))) * time.Microsecond
}
