// Package fingerprint computes the hashes and checksums of Par3.
package fingerprint

import (
	"encoding/hex"
	"hash/crc32"
	"io"

	"github.com/cloudflare/circl/xof/k12"
	"lukechampine.com/blake3"
)

// A Sum is the first 16 bytes of a hash.
type Sum = [16]byte

// A Digest is the first 32 bytes of a hash. That of BLAKE3 is what b3sum prints. The
// zero value stands for one that is not known.
type Digest [32]byte

// Sum returns the part that Par3 keeps.
func (d Digest) Sum() Sum { return Sum(d[:]) }

// Hex returns lower-case digits, or nothing if the digest is not known.
func (d Digest) Hex() string {
	if d == (Digest{}) {
		return ""
	}
	return hex.EncodeToString(d[:])
}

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
	// FinishDigest is Finish for the longer hash, and costs no more.
	FinishDigest() Digest
	Reset()
}

// New returns an empty Hasher.
func (f Family) New() Hasher {
	if f == K12 {
		return &k12Hasher{k12.NewDraft10(nil)}
	}
	return blake3Hasher{blake3.New(len(Digest{}), nil)}
}

type blake3Hasher struct{ *blake3.Hasher }

func (h blake3Hasher) Finish() Sum { return h.FinishDigest().Sum() }

func (h blake3Hasher) FinishDigest() (digest Digest) {
	h.Sum(digest[:0])
	h.Reset()
	return digest
}

type k12Hasher struct{ k12.State }

func (h *k12Hasher) Finish() Sum { return h.FinishDigest().Sum() }

func (h *k12Hasher) FinishDigest() (digest Digest) {
	_, _ = h.Read(digest[:]) // never fails
	h.Reset()
	return digest
}
