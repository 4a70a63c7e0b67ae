// Package fingerprint computes the hashes and checksums of Par3.
package fingerprint

import (
	"hash/crc32"
	"io"

	"github.com/cloudflare/circl/xof/k12"
	"lukechampine.com/blake3"
)

// A Sum is the first 16 bytes of a hash.
type Sum = [16]byte

// A Family is a hash and the checksum that goes with it. Its values are those
// of the dialects in package packetio.
type Family uint8

// The families.
const (
	BLAKE3 Family = iota // with CRC-64 (ISO)
	K12                  // KangarooTwelve, with CRC32C
)

// Sum hashes b.
func (f Family) Sum(b []byte) (sum Sum) {
	if f == K12 {
		k12.Draft10Sum(sum[:], b, nil)
		return sum
	}
	full := blake3.Sum256(b)
	return Sum(full[:])
}

// CRC returns the checksum of b.
func (f Family) CRC(b []byte) uint64 {
	if f == K12 {
		return uint64(crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)))
	}
	return crcISO(b)
}

// A Hasher hashes a stream. Its Write never fails.
type Hasher interface {
	io.Writer

	// Finish returns the hash of what was written, and starts afresh.
	Finish() Sum
	Reset()
}

// New returns an empty Hasher.
func (f Family) New() Hasher {
	if f == K12 {
		return &k12Hasher{k12.NewDraft10(nil)}
	}
	return blake3Hasher{blake3.New(len(Sum{}), nil)}
}

type blake3Hasher struct{ *blake3.Hasher }

func (h blake3Hasher) Finish() (sum Sum) {
	h.Sum(sum[:0])
	h.Reset()
	return sum
}

type k12Hasher struct{ k12.State }

func (h *k12Hasher) Finish() (sum Sum) {
	_, _ = h.Read(sum[:]) // never fails
	h.Reset()
	return sum
}
