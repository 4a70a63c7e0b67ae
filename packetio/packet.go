// Package packetio reads and writes the envelope of a Par3 packet.
//
// Use [Parse] on a datagram and a [Scanner] on a file, where it skips damage.
// A packet aliases the bytes it came from; use [Packet.Clone] to keep it.
package packetio

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/fingerprint"
)

// HeaderSize is the number of bytes before a packet's body.
const HeaderSize = 48

const magic = "PAR3\x00PKT"

// Offsets in the header. The hash covers everything from the length on.
const (
	refAt    = 8
	lengthAt = 24
	setAt    = 32
	typeAt   = 40
)

// ErrInvalid reports bytes that do not start with a whole, undamaged packet.
var ErrInvalid = errors.New("packetio: not a valid Par3 packet")

// A Dialect is a version of Par3. Dialects share the envelope and differ in
// their hashes and in some bodies.
type Dialect uint8

const (
	// Standard is what the reference client, par3cmdline, reads and writes.
	Standard = Dialect(fingerprint.BLAKE3)
	// Draft2021 is the draft of 2021-11-16, which hashes with KangarooTwelve.
	Draft2021 = Dialect(fingerprint.K12)
)

// ParseDialect returns the dialect called "standard" or "draft2021".
func ParseDialect(name string) (Dialect, error) {
	for _, d := range []Dialect{Standard, Draft2021} {
		if name == d.String() {
			return d, nil
		}
	}
	return 0, fmt.Errorf("unknown format %q: use %v or %v", name, Standard, Draft2021)
}

func (d Dialect) String() string {
	if d == Draft2021 {
		return "draft2021"
	}
	return "standard"
}

// A SetID names the input set that a packet belongs to.
type SetID [8]byte

func (id SetID) String() string { return hex.EncodeToString(id[:]) }

// A Ref is a packet's hash, by which other packets refer to it.
type Ref [16]byte

// A Type is the eight bytes that say what a body is, such as "PAR DAT\x00".
type Type [8]byte

func (t Type) String() string { return string(bytes.TrimRight(t[:], "\x00")) }

// A Packet is a valid Par3 packet. The zero value stands for none: it has no
// bytes, and its fields are zero.
type Packet struct {
	dialect Dialect
	raw     []byte
}

// New builds a packet whose body is the given parts, end to end.
func (d Dialect) New(set SetID, t Type, body ...[]byte) Packet {
	return Packet{dialect: d, raw: d.Append(nil, set, t, body...)}
}

// Append is like New, but adds the packet's bytes to dst.
func (d Dialect) Append(dst []byte, set SetID, t Type, body ...[]byte) []byte {
	start := len(dst)
	dst = appendUnhashed(dst, set, t, body)
	*(*Ref)(dst[start+refAt:]) = d.hash(dst[start:])
	return dst
}

func appendUnhashed(dst []byte, set SetID, t Type, body [][]byte) []byte {
	var header [HeaderSize]byte
	copy(header[:], magic)
	copy(header[setAt:], set[:])
	copy(header[typeAt:], t[:])

	start := len(dst)
	dst = append(dst, header[:]...)
	for _, part := range body {
		dst = append(dst, part...)
	}
	binary.LittleEndian.PutUint64(dst[start+lengthAt:], uint64(len(dst)-start))
	return dst
}

func (d Dialect) other() Dialect {
	if d == Draft2021 {
		return Standard
	}
	return Draft2021
}

func (d Dialect) hash(raw []byte) Ref { return fingerprint.Family(d).Sum(raw[lengthAt:]) }

// Parse reads the packet at the start of b and returns the bytes after it. It
// accepts either dialect, and is quicker if told the likely one.
func Parse(b []byte, likely Dialect) (p Packet, rest []byte, err error) {
	length := claimedLength(b)
	if length < HeaderSize || length > uint64(len(b)) {
		return Packet{}, b, ErrInvalid
	}
	for _, d := range [...]Dialect{likely, likely.other()} {
		p := Packet{dialect: d, raw: b[:length:length]}
		if d.hash(p.raw) == p.Ref() {
			return p, b[length:], nil
		}
	}
	return Packet{}, b, ErrInvalid
}

// claimedLength returns 0 unless b starts with a header.
func claimedLength(b []byte) uint64 {
	if len(b) < HeaderSize || string(b[:len(magic)]) != magic {
		return 0
	}
	return binary.LittleEndian.Uint64(b[lengthAt:])
}

func (p Packet) header() *[HeaderSize]byte {
	if p.raw == nil {
		return &noHeader
	}
	return (*[HeaderSize]byte)(p.raw)
}

var noHeader [HeaderSize]byte

// Dialect is the dialect whose hash the packet carries.
func (p Packet) Dialect() Dialect { return p.dialect }

// Ref is the packet's hash.
func (p Packet) Ref() Ref { return Ref(p.header()[refAt:]) }

// Set is the ID of the packet's input set.
func (p Packet) Set() SetID { return SetID(p.header()[setAt:]) }

// Type says what the body is.
func (p Packet) Type() Type { return Type(p.header()[typeAt:]) }

// Body is what follows the header.
func (p Packet) Body() []byte { return p.raw[min(HeaderSize, len(p.raw)):] }

// Bytes is the whole packet.
func (p Packet) Bytes() []byte { return p.raw }

// Clone returns a copy with bytes of its own.
func (p Packet) Clone() Packet { return Packet{dialect: p.dialect, raw: bytes.Clone(p.raw)} }
