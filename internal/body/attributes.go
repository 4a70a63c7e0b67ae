package body

import (
	"io/fs"
	"iter"
	"math"
	"strings"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// NoMode is the mode of a file that has none.
const NoMode = math.MaxUint16

const unset = math.MaxUint64

// Attributes are the permissions that a set keeps.
type Attributes struct {
	ModTime time.Time // zero for none
	Mode    uint16    // 12 bits, or NoMode
	Owner   Owner
	Xattrs  Xattrs
	FAT     uint8 // the flags of a FAT packet
}

// An Owner is a user and a group. The zero value is none.
type Owner struct {
	HasIDs      bool
	UID, GID    uint32
	User, Group string
}

// Xattrs are extended attributes as a packet has them, so that they compare with ==.
type Xattrs string

// With returns x and one more. Name and value must each be under 64 KiB.
func (x Xattrs) With(name, value string) Xattrs {
	w := writer(x)
	w.text(2, name)
	w.text(2, value)
	return Xattrs(w)
}

// All yields each name and value.
func (x Xattrs) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		r := reader{rest: []byte(x)}
		for r.more() {
			name := r.text(2)
			value := r.text(2)
			if r.bad || !yield(name, value) {
				return
			}
		}
	}
}

func (x Xattrs) count() (n uint64) {
	for range x.All() {
		n++
	}
	return n
}

// NoAttributes has neither a time nor a mode.
var NoAttributes = Attributes{Mode: NoMode}

var specialModes = map[uint16]fs.FileMode{0o4000: fs.ModeSetuid, 0o2000: fs.ModeSetgid, 0o1000: fs.ModeSticky}

// ModeOf returns the 12 bits of a mode.
func ModeOf(mode fs.FileMode) uint16 {
	bits := uint16(mode.Perm())
	for bit, flag := range specialModes {
		if mode&flag != 0 {
			bits |= bit
		}
	}
	return bits
}

// FileMode undoes ModeOf, and is zero for NoMode.
func (a Attributes) FileMode() (mode fs.FileMode) {
	if a.Mode == NoMode {
		return 0
	}
	for bit, flag := range specialModes {
		if a.Mode&bit != 0 {
			mode |= flag
		}
	}
	return mode | fs.FileMode(a.Mode).Perm()
}

// Stored returns the attributes as precisely as the dialect keeps them, in a
// form that can be compared with ==.
func (a Attributes) Stored(d packetio.Dialect) Attributes {
	a.ModTime = parseTime(d, encodeTime(d, a.ModTime))
	return a
}

// secondsLimit separates times in seconds, which the reference client writes,
// from times in nanoseconds, which the specification asks for.
const secondsLimit = 1 << 40

func encodeTime(d packetio.Dialect, t time.Time) uint64 {
	switch {
	case t.IsZero():
		return unset
	case !isDraft(d):
		return uint64(min(max(t.Unix(), 1-secondsLimit), secondsLimit-1))
	}
	return uint64(t.Sub(time.Unix(0, 0))) // saturates
}

func parseTime(d packetio.Dialect, stored uint64) time.Time {
	switch n := int64(stored); {
	case stored == unset:
		return time.Time{}
	case !isDraft(d) && -secondsLimit < n && n < secondsLimit:
		return time.Unix(n, 0)
	default:
		return time.Unix(0, n)
	}
}

// Unix is a UNIX permissions packet.
type Unix struct {
	Attributes
	Targets []packetio.Ref // draft only
}

// Encode returns the body.
func (u Unix) Encode(d packetio.Dialect) []byte {
	var w writer
	w.uint(8, unset) // access time
	w.uint(8, unset) // change time
	w.uint(8, encodeTime(d, u.ModTime))
	if u.Owner.HasIDs {
		w.uint(8, uint64(u.Owner.UID)|uint64(u.Owner.GID)<<32)
	} else {
		w.uint(8, unset)
	}
	w.uint(2, uint64(u.Mode))
	if isDraft(d) {
		w.uint(2, u.Xattrs.count())
		w.bytes([]byte(u.Xattrs))
	}
	w.text(pick(d, 1, 2), u.Owner.User)
	w.text(pick(d, 1, 2), u.Owner.Group)
	if !isDraft(d) {
		w.bytes([]byte(u.Xattrs))
	}
	w.refs(u.Targets)
	return w
}

// ParseUnix reads a UNIX permissions packet.
func ParseUnix(p packetio.Packet) (u Unix, err error) {
	r := read(p)
	d := p.Dialect()
	r.bytes(2 * 8) // access and change time
	u.ModTime = parseTime(d, r.uint(8))
	if ids := r.uint(8); ids != unset {
		u.Owner = Owner{HasIDs: true, UID: uint32(ids), GID: uint32(ids >> 32)}
	}
	u.Mode = uint16(r.uint(2))
	if u.Mode != NoMode {
		u.Mode &= 0o7777
	}
	if isDraft(d) {
		count := r.uint(2)
		start := r.rest
		for range 2 * count { // names and values
			r.bytes(r.uint(2))
		}
		u.Xattrs = Xattrs(start[:len(start)-len(r.rest)])
	}
	u.Owner.User = r.text(pick(d, 1, 2))
	u.Owner.Group = r.text(pick(d, 1, 2))
	if isDraft(d) {
		u.Targets = r.refs()
	} else {
		u.Xattrs = Xattrs(r.remainder())
	}
	return u, r.finish()
}

// FAT is what a FAT permissions packet says of a file.
type FAT struct {
	ModTime time.Time // zero for none
	Flags   uint8     // bit 0 read-only, 1 hidden, 2 system, 5 archive
	Targets []packetio.Ref
}

// keptFATFlags are those that FAT.Flags has.
const keptFATFlags = 0b10_0111

// ParseFAT reads a FAT permissions packet.
func ParseFAT(p packetio.Packet) (f FAT, err error) {
	r := read(p)
	if isDraft(p.Dialect()) {
		f = r.draftFAT()
	} else {
		f = r.standardFAT()
	}
	return f, r.finish()
}

// standardFAT reads times as Windows has them: in ticks of 100 ns from 1601.
func (r *reader) standardFAT() (f FAT) {
	const (
		tick            = 100 * time.Nanosecond
		ticksASecond    = uint64(time.Second / tick)
		secondsFrom1601 = 11_644_473_600
	)
	r.bytes(2 * 8) // creation and access time
	if ticks := r.uint(8); ticks != unset {
		f.ModTime = time.Unix(int64(ticks/ticksASecond)-secondsFrom1601, int64(ticks%ticksASecond)*int64(tick))
	}
	if flags := r.uint(2); flags != math.MaxUint16 {
		f.Flags = uint8(flags) & keptFATFlags
	}
	return f
}

// draftFAT reads a local time in steps of 2 s from 1980, with its fraction and its zone.
func (r *reader) draftFAT() (f FAT) {
	const (
		secondsTo1980 = 315_532_800
		quarterHour   = 15 * 60
		centisecond   = int64(10 * time.Millisecond)
	)
	f.Flags = uint8(r.uint(1)) & keptFATFlags
	r.bytes(4) // creation time
	steps := int64(r.uint(4))
	r.bytes(4 + 1) // access time, and the creation time's fraction
	centiseconds := int64(r.uint(1))
	r.bytes(1) // the creation time's zone
	zone := int64(int8(r.uint(1)))
	r.bytes(1) // the access time's zone
	f.ModTime = time.Unix(secondsTo1980+2*steps-zone*quarterHour, centiseconds*centisecond)
	f.Targets = r.refs()
	return f
}

// Link is a link in a directory.
type Link struct {
	Holder packetio.Ref // draft only
	Hard   bool         // standard only
	Name   string
	Target string // with slashes
}

// Encode returns the body.
func (l Link) Encode(d packetio.Dialect) []byte {
	var w writer
	switch {
	case isDraft(d):
		w.bytes(l.Holder[:])
	case l.Hard:
		w.uint(1, 0)
	default:
		w.uint(1, 1)
	}
	w.text(2, l.Name)
	w.path(l.Target)
	if !isDraft(d) {
		w.countedRefs(1, nil)
	}
	return w
}

// ParseLink reads a Link packet.
func ParseLink(p packetio.Packet) (l Link, err error) {
	r := read(p)
	d := p.Dialect()
	if isDraft(d) {
		l.Holder = r.sum()
	} else {
		l.Hard = r.uint(1) == 0
	}
	l.Name = r.text(2)
	l.Target = r.path()
	if !isDraft(d) {
		r.countedRefs(1)
	}
	return l, r.finish()
}

func (w *writer) path(p string) { w.text(4, strings.ReplaceAll(p, "/", "\x00")) }
func (r *reader) path() string  { return strings.ReplaceAll(r.text(4), "\x00", "/") }

// Group lists a draft set's permission and link packets.
type Group struct {
	Root    packetio.Ref
	Members []packetio.Ref
}

// Encode returns the body.
func (g Group) Encode() []byte {
	w := writer(g.Root[:])
	w.refs(g.Members)
	return w
}

// Path gives one path of a draft set its permissions and links. The draft's own
// packets point at a File or Directory packet, which several paths may share.
type Path struct {
	Path    string
	Options []packetio.Ref
}

// Encode returns the body.
func (p Path) Encode() []byte {
	w := writer{version}
	w.path(p.Path)
	w.refs(p.Options)
	return w
}

// ParsePath reads a path packet.
func ParsePath(p packetio.Packet) (Path, error) {
	r := read(p)
	r.require(r.uint(1) == version)
	path := Path{Path: r.path(), Options: r.refs()}
	return path, r.finish()
}
