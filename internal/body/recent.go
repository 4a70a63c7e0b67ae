package body

import (
	"crypto/ed25519"
	"math"
	"strings"
	"unicode"
)

// Recent is a field of a heartbeat. It names files of batches that have ended.
type Recent struct {
	Proof   string // a signature of the run and the claims, or nothing
	Batches []Batch
}

// A Batch is a transfer of a watched folder, with some or all of its paths.
type Batch struct {
	Sequence uint64
	Files    uint32 // its files and links, named or not
	Paths    []string
}

// The bytes that the parts of a Recent take, beside the paths themselves.
const (
	RecentOverhead = 3 + 1 + 1 + ed25519.SignatureSize // with its tag and length
	BatchOverhead  = 8 + 4 + 2
	PathOverhead   = 2
)

// longestRecentPath is Linux's limit. A longer one would hardly fit a datagram.
const longestRecentPath = 4096

// IsListable reports whether a Batch may have a path. A user may hand such paths to a
// program line by line, so they stay below the top on every system, and have no line breaks.
func IsListable(path string) bool {
	if len(path) > longestRecentPath || strings.ContainsFunc(path, unicode.IsControl) || strings.Contains(path, `\`) {
		return false
	}
	for name := range strings.SplitSeq(path, "/") {
		if name == "" || name == "." || name == ".." {
			return false
		}
	}
	return true
}

// Claims returns the part that the proof covers.
func (r Recent) Claims() []byte {
	var w writer
	for _, b := range r.Batches {
		w.uint(8, b.Sequence)
		w.uint(4, uint64(b.Files))
		w.uint(2, uint64(len(b.Paths)))
		for _, path := range b.Paths {
			w.text(PathOverhead, path)
		}
	}
	return w
}

// Encode returns the field's value.
func (r Recent) Encode() string {
	w := writer{version}
	w.text(1, r.Proof)
	w.bytes(r.Claims())
	return string(w)
}

// ParseRecent reads the field's value. It fails for a later version, and for a path that is not listable.
func ParseRecent(value string) (Recent, error) {
	r := reader{of: TypeHeartbeat, rest: []byte(value)}
	r.require(len(value) <= math.MaxUint16)
	r.require(r.uint(1) == version)
	recent := Recent{Proof: r.text(1)}
	for r.more() {
		b := Batch{Sequence: r.uint(8), Files: uint32(r.uint(4))}
		named := r.uint(2)
		r.require(named <= uint64(b.Files))
		for ; named > 0 && !r.bad; named-- {
			path := r.text(PathOverhead)
			r.require(IsListable(path))
			b.Paths = append(b.Paths, path)
		}
		recent.Batches = append(recent.Batches, b)
	}
	if err := r.finish(); err != nil {
		return Recent{}, err
	}
	return recent, nil
}
