// Package signing signs a set's index with Ed25519, and checks such signatures.
// The index has the hash of every file, so it vouches for their content too.
package signing

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// digest covers the Start, and every packet from which a tree or its comment is read.
func digest(start packetio.Packet, index iter.Seq[packetio.Packet]) (sum [sha256.Size]byte) {
	var covered []packetio.Packet
	for p := range index {
		switch p.Type() {
		case body.TypeComment, body.TypeFile, body.TypeDirectory, body.TypeRoot, body.TypeLink,
			body.TypeUnix, body.TypeFAT, body.TypeGroup, body.TypePath:
			covered = append(covered, p)
		}
	}
	slices.SortFunc(covered, func(a, b packetio.Packet) int { return bytes.Compare(a.Bytes(), b.Bytes()) })
	hash := sha256.New()
	hash.Write(start.Bytes())
	for _, p := range covered {
		hash.Write(p.Bytes())
	}
	hash.Sum(sum[:0])
	return sum
}

func message(set packetio.SetID, s body.Signature) []byte {
	return slices.Concat([]byte("par3cast signature\x00"), set[:], s.Claims())
}

// KeyOf returns the key that an identity signs with.
func KeyOf(id *keys.Identity) ed25519.PublicKey { return id.Signer().Public().(ed25519.PublicKey) }

// Sign completes a signature for a set whose index packets are given end to end,
// and returns its packet.
func Sign(id *keys.Identity, s body.Signature, start packetio.Packet, index []byte) ([]byte, error) {
	copy(s.Key[:], KeyOf(id))
	s.Index = digest(start, slices.Values(packetio.ParseAll(nil, [][]byte{index}, start.Dialect())))
	proof, err := id.Signer().Sign(nil, message(start.Set(), s), crypto.Hash(0))
	if err != nil {
		return nil, err
	}
	copy(s.Proof[:], proof)
	return start.Dialect().Append(nil, start.Set(), body.TypeSignature, s.Encode()), nil
}

// Trust is the keys whose signatures count.
type Trust []keys.PublicKey

// ErrUnsigned reports a set without a signature.
var ErrUnsigned = errors.New("it is not signed")

// CheckKey fails unless a key, which may be empty, is trusted.
func (t Trust) CheckKey(key []byte) error {
	if len(key) == 0 {
		return ErrUnsigned
	}
	id := keys.ID(key)
	if !slices.ContainsFunc(t, func(k keys.PublicKey) bool { return k.String() == id }) {
		return fmt.Errorf("it is signed with the key %s, which is not trusted here", id)
	}
	return nil
}

// Open returns the signature in a packet, if a trusted key made it.
func (t Trust) Open(p packetio.Packet) (body.Signature, error) {
	s, err := body.ParseSignature(p)
	if err != nil {
		return s, err
	}
	if err := t.CheckKey(s.Key[:]); err != nil {
		return s, err
	}
	if !ed25519.Verify(s.Key[:], message(p.Set(), s), s.Proof[:]) {
		return s, errors.New("its signature is forged or damaged")
	}
	return s, nil
}

// Verify returns the trusted signatures, among some packets, of just what a catalog has.
func (t Trust) Verify(c *inputset.Catalog, packets iter.Seq[packetio.Packet]) (valid []body.Signature, _ error) {
	index := digest(c.Start, c.All())
	failure := ErrUnsigned
	for p := range packets {
		if p.Type() != body.TypeSignature || p.Set() != c.ID {
			continue
		}
		s, err := t.Open(p)
		switch {
		case err != nil:
			failure = err
		case s.Index != index:
			failure = errors.New("its list of files is not the one that was signed")
		default:
			valid = append(valid, s)
		}
	}
	if valid == nil {
		return nil, failure
	}
	return valid, nil
}
