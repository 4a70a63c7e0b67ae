package body

import (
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
}

// NoAttributes has neither a time nor a mode.
var NoAttributes = Attributes{Mode: NoMode}

// Stored returns the attributes as precisely as the dialect keeps them, in a
// form that can be compared with ==.
func (a Attributes) Stored(d packetio.Dialect) Attributes {
	return Attributes{parseTime(d, encodeTime(d, a.ModTime)), a.Mode}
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

// Unix is a UNIX permissions packet. Owners and extended attributes are written
// unset, and passed over on reading.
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
	w.uint(8, unset) // user and group
	w.uint(2, uint64(u.Mode))
	w.uint(pick(d, 2, 6), 0) // the lengths of the names, and in the draft a count
	w.refs(u.Targets)
	return w
}

// ParseUnix reads a UNIX permissions packet.
func ParseUnix(p packetio.Packet) (u Unix, err error) {
	r, d := read(p), p.Dialect()
	r.bytes(16)
	u.ModTime = parseTime(d, r.uint(8))
	r.bytes(8)
	if u.Mode = uint16(r.uint(2)); u.Mode != NoMode {
		u.Mode &= 0o7777
	}
	if isDraft(d) {
		// Each extended attribute has a name and a value; owner and group follow.
		for texts := 2*r.uint(2) + 2; texts > 0; texts-- {
			r.bytes(r.uint(2))
		}
		u.Targets = r.refs()
	}
	r.remainder()
	return u, r.finish()
}

// Link is a link in a directory.
type Link struct {
	Holder packetio.Ref // draft only
	Hard   bool         // standard only
	Name   string
	Target string // with slashes
}

// Encode returns the body of a symbolic link.
func (l Link) Encode(d packetio.Dialect) []byte {
	var w writer
	if isDraft(d) {
		w.bytes(l.Holder[:])
	} else {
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
	r, d := read(p), p.Dialect()
	if isDraft(d) {
		l.Holder = r.sum()
	} else {
		l.Hard = r.uint(1) == 0
	}
	l.Name, l.Target = r.text(2), r.path()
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

// ParseGroup reads a permissions group packet.
func ParseGroup(p packetio.Packet) (Group, error) {
	r := read(p)
	g := Group{r.sum(), r.refs()}
	return g, r.finish()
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
	path := Path{r.path(), r.refs()}
	return path, r.finish()
}
