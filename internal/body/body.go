// Package body encodes and parses the bodies of Par3 packets, in both dialects.
//
// Parsing checks a body's form and nothing more; its numbers are still claims.
// Parsed values may alias the packet.
package body

import (
	"encoding/binary"
	"fmt"

	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/packetio"
)

// Par3's packet types.
var (
	TypeCreator   = packetio.TypeCreator
	TypeComment   = packetio.TypeComment
	TypeStart     = packetio.TypeStart
	TypeData      = packetio.TypeData
	TypeExternal  = packetio.TypeExternal
	TypeCauchy    = packetio.TypeCauchy
	TypeFFT       = packetio.TypeFFT
	TypeSparse    = packetio.TypeSparse
	TypeExplicit  = packetio.TypeExplicit
	TypeFAT       = packetio.TypeFAT
	TypeRecovery  = packetio.TypeRecovery
	TypeFile      = packetio.TypeFile
	TypeDirectory = packetio.TypeDirectory
	TypeRoot      = packetio.TypeRoot
	TypeLink      = packetio.TypeLink
	TypeUnix      = packetio.TypeUnix
	TypeGroup     = packetio.TypeGroup
)

// Our application-specific packet types.
var (
	TypeAnnouncement = packetio.TypeAnnouncement
	TypeManifest     = packetio.TypeManifest
	TypeHeartbeat    = packetio.TypeHeartbeat
	TypeAnswer       = packetio.TypeAnswer
	TypeReceipt      = packetio.TypeReceipt
	TypeSignature    = packetio.TypeSignature
	TypeIndex        = packetio.TypeIndex
	TypeDraftFFT     = packetio.TypeDraftFFT
	TypePath         = packetio.TypePath
	TypeMap          = packetio.TypeMap
)

// version leads the body of each packet that we define.
const version = 1

// Hashes returns the hash and checksum of a dialect.
func Hashes(d packetio.Dialect) fingerprint.Family { return fingerprint.Family(d) }

func isDraft(d packetio.Dialect) bool { return d == packetio.Draft2021 }

// pick returns the value for dialect d.
func pick[T int | packetio.Type](d packetio.Dialect, standard, draft T) T {
	if isDraft(d) {
		return draft
	}
	return standard
}

func crcSize(d packetio.Dialect) int { return pick(d, 8, 4) }

// A writer builds a body.
type writer []byte

func (w *writer) bytes(b []byte) { *w = append(*w, b...) }

func (w *writer) uint(size int, v uint64) {
	*w = binary.LittleEndian.AppendUint64(*w, v)[:len(*w)+size]
}

// text writes s after its length.
func (w *writer) text(lengthSize int, s string) {
	w.uint(lengthSize, uint64(len(s)))
	*w = append(*w, s...)
}

func (w *writer) refs(refs []packetio.Ref) {
	for _, ref := range refs {
		w.bytes(ref[:])
	}
}

func (w *writer) countedRefs(countSize int, refs []packetio.Ref) {
	w.uint(countSize, uint64(len(refs)))
	w.refs(refs)
}

// A reader takes a body apart. Once it has run short it yields zeros.
type reader struct {
	of   packetio.Type
	rest []byte
	bad  bool
}

func read(p packetio.Packet) reader { return reader{of: p.Type(), rest: p.Body()} }

func (r *reader) more() bool { return len(r.rest) > 0 }

func (r *reader) require(ok bool) {
	if !ok {
		r.rest = nil
		r.bad = true
	}
}

func (r *reader) bytes(n uint64) []byte {
	r.require(n <= uint64(len(r.rest)))
	if r.bad {
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) remainder() []byte { return r.bytes(uint64(len(r.rest))) }

func (r *reader) uint(size int) uint64 {
	var b [8]byte
	r.require(size <= len(b))
	copy(b[:], r.bytes(uint64(size)))
	return binary.LittleEndian.Uint64(b[:])
}

func (r *reader) text(lengthSize int) string { return string(r.bytes(r.uint(lengthSize))) }

func (r *reader) sum() (sum fingerprint.Sum) {
	copy(sum[:], r.bytes(uint64(len(sum))))
	return sum
}

func (r *reader) set() (id packetio.SetID) {
	copy(id[:], r.bytes(uint64(len(id))))
	return id
}

// refs reads to the end of the body.
func (r *reader) refs() (refs []packetio.Ref) {
	for r.more() {
		refs = append(refs, r.sum())
	}
	return refs
}

func (r *reader) countedRefs(countSize int) (refs []packetio.Ref) {
	for n := r.uint(countSize); n > 0 && !r.bad; n-- {
		refs = append(refs, r.sum())
	}
	return refs
}

// finish fails unless the body had just the bytes that were read.
func (r *reader) finish() error {
	if r.bad || r.more() {
		return fmt.Errorf("malformed %s packet", r.of.String())
	}
	return nil
}
