// Package seal encrypts a link's datagrams without a handshake.
//
// Each sender draws a random ID, from which, with a shared secret or a key that
// it sends to each recipient, its AES-256-GCM keys are derived. docs/wire.md has
// the format.
package seal

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	magic = "P3S"
	// Offsets in a datagram. The header is authenticated with the rest.
	kindAt, lengthAt, idAt, counterAt, headerSize = 3, 4, 6, 18, 24

	tagSize = 16
	keySize = 32
	// Overhead is what sealing adds to a datagram.
	Overhead = headerSize + tagSize

	// A key seals 2^epochBits datagrams.
	epochBits = 24
)

// A kind is the format's version, and flags.
type kind byte

const (
	withSecret kind = 1 << iota
	withRecipients
	isKey
	isAnswer
	version1 kind = 0x10
)

func (k kind) has(flag kind) bool { return k&flag != 0 }

// An id names one sealer.
type id [counterAt - idAt]byte

// A header is that of a datagram which claims to be sealed.
type header struct {
	kind    kind
	id      id
	counter uint64
}

// claimedLength returns 0 unless b starts with a header.
func claimedLength(b []byte) int {
	if len(b) < Overhead || string(b[:kindAt]) != magic || kind(b[kindAt])&0xf0 != version1 {
		return 0
	}
	return int(binary.LittleEndian.Uint16(b[lengthAt:]))
}

func parseHeader(datagram []byte) (h header, ok bool) {
	if len(datagram) == 0 || claimedLength(datagram) != len(datagram) {
		return h, false
	}
	var counter [8]byte // it has fewer on the wire
	copy(counter[:], datagram[counterAt:headerSize])
	return header{kind: kind(datagram[kindAt]), id: id(datagram[idAt:]), counter: binary.LittleEndian.Uint64(counter[:])}, true
}

// MinSecret is the length of the shortest secret.
const MinSecret = 8

// A Secret is what both ends share. The zero value is none.
type Secret struct{ key []byte }

// NewSecret takes no bytes for none. A short secret may be a password, and is
// made slow to guess.
func NewSecret(secret []byte) (Secret, error) {
	const guessable, rounds = 32, 600_000
	if secret == nil {
		return Secret{}, nil
	}
	if err := CheckAllowed(); err != nil {
		return Secret{}, err
	}
	switch {
	case len(secret) < MinSecret:
		return Secret{}, fmt.Errorf("the secret has %d bytes, and the least is %d; 32 random ones are best",
			len(secret), MinSecret)
	case len(secret) >= guessable:
		return Secret{bytes.Clone(secret)}, nil
	}
	key, err := pbkdf2.Key(sha256.New, string(secret), []byte("par3cast secret 1"), rounds, keySize)
	return Secret{key}, err
}

// IsSet reports whether there is a secret.
func (s Secret) IsSet() bool { return s.key != nil }

// A chain is the keys of one sealer, for one kind of datagram.
type chain struct {
	header // its counter is the next to seal with
	root   []byte
	aead   cipher.AEAD
	epoch  uint64
	nonce  [12]byte
}

// rootKey binds a run's key material, of which either part may be empty, to its sender's ID.
func rootKey(runKey []byte, secret Secret, sender id) []byte {
	root, err := hkdf.Extract(sha256.New, slices.Concat(runKey, secret.key), sender[:])
	must(err)
	return root
}

// must is for calls that fail only for a wrong size of key, once CheckAllowed has passed.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (c *chain) prepare(counter uint64) {
	if epoch := counter >> epochBits; c.aead == nil || epoch != c.epoch {
		info := binary.LittleEndian.AppendUint32(append(append([]byte("par3cast seal"), byte(c.kind)), c.id[:]...), uint32(epoch))
		key, err := hkdf.Expand(sha256.New, c.root, string(info), keySize)
		must(err)
		block, err := aes.NewCipher(key)
		must(err)
		c.aead, err = cipher.NewGCM(block)
		must(err)
		c.epoch = epoch
	}
	binary.LittleEndian.PutUint64(c.nonce[:], counter)
}

// seal appends a datagram to dst.
func (c *chain) seal(dst, plain []byte) []byte {
	start := len(dst)
	dst = append(append(slices.Grow(dst, len(plain)+Overhead), magic...), byte(c.kind))
	dst = append(binary.LittleEndian.AppendUint16(dst, uint16(len(plain)+Overhead)), c.id[:]...)
	dst = binary.LittleEndian.AppendUint64(dst, c.counter)[:start+headerSize]
	c.prepare(c.counter)
	c.counter++
	return dst[:len(dst)+len(c.aead.Seal(dst[len(dst):], c.nonce[:], plain, dst[start:]))]
}

// open overwrites the datagram.
func (c *chain) open(h header, datagram []byte) (plain []byte, ok bool) {
	c.prepare(h.counter)
	plain, err := c.aead.Open(datagram[headerSize:headerSize], c.nonce[:], datagram[headerSize:], datagram[:headerSize])
	return plain, err == nil
}

// peersRemembered is for how many senders, or answering receivers, keys are kept ready.
const peersRemembered = 1024

// IsSealed reports whether a stream that starts so holds sealed datagrams.
func IsSealed(start []byte) bool {
	return bytes.Contains(start, []byte(magic)) && !bytes.Contains(start, []byte("PAR3\x00PKT"))
}

// Split is like a bufio.SplitFunc, for sealed datagrams of up to so many bytes end to end.
// It finds its way again after damage.
func Split(data []byte, atEOF bool, largest int) (advance int, datagram []byte, _ error) {
	for at := 0; ; at++ {
		next := bytes.Index(data[at:], []byte(magic))
		if next < 0 {
			return max(len(data)-len(magic), 0), nil, nil
		}
		at += next
		rest := data[at:]
		length := claimedLength(rest)
		switch {
		case length > largest:
		case !atEOF && len(rest) < max(length, Overhead):
			return at, nil, nil
		case length >= Overhead && length <= len(rest) && !reachesOverNext(rest, length):
			return at + length, rest[:length], nil
		}
	}
}

// reachesOverNext reports whether the length that data's first datagram claims takes in
// the start of another, which has the same ID.
func reachesOverNext(data []byte, length int) bool {
	end := min(length+counterAt-1, len(data))
	return bytes.Contains(data[headerSize:end], data[idAt:counterAt])
}
