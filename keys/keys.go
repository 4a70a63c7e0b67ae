// Package keys makes, writes and reads the keys that identify senders and receivers.
//
// An [Identity] has an Ed25519 key for signing and an X-Wing key for HPKE. Each
// kind of key is written as one line, with a version and a checksum.
package keys

import (
	"crypto"
	"crypto/ed25519"
	"crypto/hpke"
	"crypto/rand"
	"encoding/base32"
	"fmt"
	"slices"
	"strings"
)

const (
	hpkeSeedSize   = 32
	hpkePublicSize = 1216
)

// An Identity is a private key. Keep it on the machine that made it.
type Identity struct {
	signing ed25519.PrivateKey
	hpke    hpke.PrivateKey
	seeds   []byte
}

// Generate returns a new identity.
func Generate() (*Identity, error) {
	seeds := make([]byte, ed25519.SeedSize+hpkeSeedSize)
	_, _ = rand.Read(seeds) // never fails
	return newIdentity(seeds)
}

func newIdentity(seeds []byte) (*Identity, error) {
	private, err := hpke.MLKEM768X25519().NewPrivateKey(seeds[ed25519.SeedSize:])
	if err != nil {
		return nil, err
	}
	return &Identity{signing: ed25519.NewKeyFromSeed(seeds[:ed25519.SeedSize]), hpke: private, seeds: seeds}, nil
}

// Signer returns the Ed25519 key.
func (id *Identity) Signer() crypto.Signer { return id.signing }

// Decrypter returns the X-Wing key.
func (id *Identity) Decrypter() hpke.PrivateKey { return id.hpke }

// Public returns the key to give to peers.
func (id *Identity) Public() PublicKey {
	return PublicKey{signing: id.signing.Public().(ed25519.PublicKey), hpke: id.hpke.PublicKey().Bytes()}
}

// String names the identity by its public key, so that a log cannot leak it.
func (id *Identity) String() string { return id.Public().String() }

// Encode returns the content of a private key file.
func (id *Identity) Encode() []byte {
	return fmt.Appendf(nil, "# A par3cast private key. Keep it secret. Its ID is %v\n%s\n", id, encodeLine(privateWord, id.seeds))
}

// A PublicKey identifies a peer. One that was read from its ID has only the signing key.
type PublicKey struct {
	signing ed25519.PublicKey
	hpke    []byte
}

const idPrefix = "p3c1"

var idEncoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// ID returns the short name of a signing key. It is enough to trust that key by.
func ID(signing ed25519.PublicKey) string { return idPrefix + idEncoding.EncodeToString(signing) }

// String returns the key's [ID].
func (k PublicKey) String() string { return ID(k.signing) }

// Encrypter returns the X-Wing key.
func (k PublicKey) Encrypter() (hpke.PublicKey, error) {
	if k.hpke == nil {
		return nil, fmt.Errorf("the ID %v is not enough to encrypt to: give the whole public key", k)
	}
	return hpke.MLKEM768X25519().NewPublicKey(k.hpke)
}

// Encode returns the one line of a public key file.
func (k PublicKey) Encode() []byte {
	if k.hpke == nil {
		return []byte(k.String() + "\n")
	}
	return []byte(encodeLine(publicWord, slices.Concat(k.signing, k.hpke)) + "\n")
}

// ParseID reads what [ID] returns, in either case.
func ParseID(id string) (PublicKey, error) {
	encoded, ok := strings.CutPrefix(strings.ToLower(id), idPrefix)
	signing, err := idEncoding.DecodeString(encoded)
	if !ok || err != nil || len(signing) != ed25519.PublicKeySize {
		return PublicKey{}, fmt.Errorf("%q is not a key's ID", id)
	}
	return PublicKey{signing: signing}, nil
}
