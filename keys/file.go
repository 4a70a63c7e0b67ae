package keys

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A key's line is one of these words, a version, a space, and the key.
const (
	privateWord = "PAR3CAST-PRIVATE-KEY-"
	publicWord  = "par3cast-public-key-"
	version     = 1
)

// Errors for a key of the other kind.
var (
	ErrPrivate = errors.New("this is a private key, where a public one is needed")
	ErrPublic  = errors.New("this is a public key, where a private one is needed")
)

var (
	errNoKey   = errors.New("there is no key in it")
	errDamaged = errors.New("the key is damaged; it must stand whole on one line")
)

func encodeLine(word string, key []byte) string {
	checked := binary.LittleEndian.AppendUint32(slices.Clone(key), crc32.ChecksumIEEE(key))
	return word + strconv.Itoa(version) + " " + base64.RawURLEncoding.EncodeToString(checked)
}

// ParseIdentity reads a private key file.
func ParseIdentity(text []byte) (id *Identity, err error) {
	err = eachKey(text, func(words []string) error {
		if isPublic(words[0]) {
			return ErrPublic
		}
		seeds, err := decodeLine(words, privateWord, ed25519.SeedSize+hpkeSeedSize)
		if err != nil {
			return err
		}
		if id != nil {
			return errors.New("this is a second key, and an identity is one")
		}
		id, err = newIdentity(seeds)
		return err
	})
	if err != nil {
		return nil, err
	}
	return id, nil
}

// ParsePublic reads a file of one or more public keys or IDs.
func ParsePublic(text []byte) (keys []PublicKey, err error) {
	err = eachKey(text, func(words []string) error {
		if hasWord(words[0], privateWord) {
			return ErrPrivate
		}
		if key, err := ParseID(words[0]); err == nil {
			keys = append(keys, key)
			return nil
		}
		both, err := decodeLine(words, publicWord, ed25519.PublicKeySize+hpkePublicSize)
		if err != nil {
			return err
		}
		keys = append(keys, PublicKey{signing: both[:ed25519.PublicKeySize], hpke: both[ed25519.PublicKeySize:]})
		return nil
	})
	if err != nil {
		return nil, err
	}
	return keys, nil
}

func hasWord(first, word string) bool {
	return strings.HasPrefix(strings.ToLower(first), strings.ToLower(word))
}
func isPublic(first string) bool { return hasWord(first, publicWord) || hasWord(first, idPrefix) }

// eachKey passes over a byte-order mark, blank lines and comments, and calls use
// with the words of every other line. Words after a key are a comment too.
func eachKey(text []byte, use func(words []string) error) error {
	text, _, _ = transform.Bytes(unicode.BOMOverride(transform.Nop), text) // what cannot be decoded is no key
	lines := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\x1a", "").Replace(string(text))
	err := errNoKey
	for i, line := range strings.Split(lines, "\n") {
		line, _, _ = strings.Cut(line, "#")
		if words := strings.Fields(line); len(words) > 0 {
			if err = use(words); err != nil {
				return fmt.Errorf("line %d: %w", i+1, err)
			}
		}
	}
	return err
}

// decodeLine never quotes the line, which may be a secret.
func decodeLine(words []string, word string, size int) ([]byte, error) {
	if !hasWord(words[0], word) {
		return nil, fmt.Errorf("this is not a par3cast key, which starts with %s%d", word, version)
	}
	v, err := strconv.Atoi(words[0][min(len(word), len(words[0])):])
	if err == nil && v != version {
		return nil, fmt.Errorf("the key has format %d, which this version of par3cast does not know", v)
	}
	if err != nil || len(words) < 2 {
		return nil, errDamaged
	}
	checked, err := base64.RawURLEncoding.DecodeString(words[1])
	if err != nil || len(checked) != size+crc32.Size {
		return nil, errDamaged
	}
	key := checked[:size]
	if binary.LittleEndian.Uint32(checked[size:]) != crc32.ChecksumIEEE(key) {
		return nil, errDamaged
	}
	return key, nil
}
