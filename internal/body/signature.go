package body

import (
	"crypto/ed25519"
	"crypto/sha256"
	"time"

	"github.com/par3cast/par3cast/packetio"
)

// A Signature vouches for a set's index, and for the transfer that carried it.
type Signature struct {
	Key           [ed25519.PublicKeySize]byte
	Index         [sha256.Size]byte
	Time          time.Time
	Run, Sequence uint64
	Piece         Piece
	Label         string
	Proof         [ed25519.SignatureSize]byte
}

// Claims returns the body up to the proof.
func (s Signature) Claims() []byte {
	w := writer{version}
	w.bytes(s.Key[:])
	w.bytes(s.Index[:])
	w.uint(8, uint64(s.Time.UnixNano()))
	w.uint(8, s.Run)
	w.uint(8, s.Sequence)
	w.uint(1, uint64(s.Piece))
	w.text(1, s.Label)
	return w
}

// Encode returns the body.
func (s Signature) Encode() []byte { return append(s.Claims(), s.Proof[:]...) }

// ParseSignature reads a signature packet.
func ParseSignature(p packetio.Packet) (s Signature, _ error) {
	r := read(p)
	r.require(r.uint(1) == version)
	copy(s.Key[:], r.bytes(uint64(len(s.Key))))
	copy(s.Index[:], r.bytes(uint64(len(s.Index))))
	s.Time = time.Unix(0, int64(r.uint(8)))
	s.Run = r.uint(8)
	s.Sequence = r.uint(8)
	s.Piece = Piece(r.uint(1))
	s.Label = r.text(1)
	copy(s.Proof[:], r.bytes(uint64(len(s.Proof))))
	return s, r.finish()
}
