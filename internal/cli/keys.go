package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"golang.org/x/text/unicode/norm"

	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/keys"
)

// keyFlags are the flags that say who we are and whom we accept.
type keyFlags struct {
	identity, secret string
	trust            []string
}

func (k *keyFlags) add(f *pflag.FlagSet, insecure *bool, identityUse, trustUse string) {
	f.Var(single(&k.identity, "F.key"), "identity", "private key to "+identityUse+" and to authenticate over QUIC, which otherwise uses a temporary key")
	k.addTrust(f, trustUse)
	f.BoolVar(insecure, "insecure", false, "accept any QUIC peer, without checking its key")
	f.Var(single(&k.secret, "file"), "secret", "encrypt and authenticate all traffic with the shared secret in this file")
}

func (k *keyFlags) addTrust(f *pflag.FlagSet, use string) {
	f.StringArrayVar(&k.trust, "trust", nil, "accept only "+use+" this public key: a file `F.pub` or a key ID; may be repeated")
}

// loadedKeys are what the flags name.
type loadedKeys struct {
	identity *keys.Identity
	trust    []keys.PublicKey
	secret   []byte
}

func (k *keyFlags) load() (loaded loadedKeys, err error) {
	if k.identity != "" {
		loaded.identity, err = readKeys(k.identity, keys.ParseIdentity)
		if err != nil {
			return loaded, err
		}
	}
	if k.secret != "" {
		loaded.secret, err = readKeys(k.secret, parseSecret)
		if err != nil {
			return loaded, err
		}
	}
	loaded.trust, err = readPublicKeys(k.trust)
	return loaded, err
}

func readPublicKeys(names []string) (all []keys.PublicKey, _ error) {
	for _, name := range names {
		if key, err := keys.ParseID(name); err == nil {
			all = append(all, key)
			continue
		}
		more, err := readKeys(name, keys.ParsePublic)
		if err != nil {
			return nil, err
		}
		all = append(all, more...)
	}
	return all, nil
}

// editorMarks removes byte order marks, and the end-of-file character of DOS.
var editorMarks = strings.NewReplacer("\ufeff", "", "\x1a", "")

const makeSecret = "head -c 32 /dev/urandom | base64 > FILE"

// parseSecret takes any bytes. Of a text, it leaves out what editors add or change.
func parseSecret(content []byte) ([]byte, error) {
	if text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), content); err == nil && isText(text) {
		composed := norm.NFC.String(string(text))
		words := strings.Fields(editorMarks.Replace(composed))
		content = []byte(strings.Join(words, " "))
	}
	if _, err := keys.ParsePublic(content); err == nil {
		return nil, errors.New("this is a public key, and so no secret")
	}
	if len(content) < seal.MinSecret {
		return nil, hinted(fmt.Errorf("a secret needs at least %d bytes", seal.MinSecret), "to make one: "+makeSecret)
	}
	return content, nil
}

func isText(b []byte) bool { return utf8.Valid(b) && !bytes.ContainsAny(b, "\x00\ufffd") }

func readKeys[K *keys.Identity | []keys.PublicKey | []byte](name string, parse func([]byte) (K, error)) (K, error) {
	const largestFile = 16 << 20
	f, err := os.Open(name)
	if err != nil {
		return nil, hinted(fmt.Errorf("cannot read the key: %w", err),
			"to make a pair of keys: par3send keygen NAME; and a secret: "+makeSecret)
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, largestFile))
	if err != nil {
		return nil, fmt.Errorf("cannot read the key: %w", err)
	}
	if len(text) == largestFile {
		return nil, fmt.Errorf("%s is too large to be a key", name)
	}
	key, err := parse(text)
	switch stem := keyStem(name); {
	case errors.Is(err, keys.ErrPrivate):
		return nil, hinted(fmt.Errorf("%s: %w", name, err), "a private key stays on its own machine; give its public half: --trust "+stem+".pub")
	case errors.Is(err, keys.ErrPublic):
		return nil, hinted(fmt.Errorf("%s: %w", name, err), "give its private half: --identity "+stem+".key")
	case err != nil:
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return key, nil
}

func keyStem(name string) string { return strings.TrimSuffix(strings.TrimSuffix(name, ".key"), ".pub") }

// explainSealed adds advice to a failure to find a set, if the file is a sealed stream.
func explainSealed(err error, name string) error {
	if err == nil || !isSealedFile(name) {
		return err
	}
	return hinted(err, "it is sealed; to open it: par3recv --listen file:"+name+" --out DIR, with --secret or --identity")
}

func isSealedFile(name string) bool {
	if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() { // opening a pipe would wait
		return false
	}
	f, err := os.Open(name)
	if err != nil {
		return false
	}
	defer f.Close()
	start := make([]byte, seal.Overhead)
	_, _ = io.ReadFull(f, start) // a shorter file is not sealed
	return seal.IsSealed(start)
}

// explainNoTrust adds the commands that make a QUIC transfer work.
func explainNoTrust(err error, url string) error {
	return hinted(fmt.Errorf("%w: give --trust or --insecure", err),
		"make keys, and give each machine the other's .pub file:",
		"  par3recv keygen receiver",
		"  par3send keygen sender",
		"  par3recv --listen "+url+" --out DIR --identity receiver.key --trust sender.pub",
		"  par3send PATH... --to "+url+" --identity sender.key --trust receiver.pub",
		"or, to accept any peer, add --insecure")
}
