package seal

import (
	"bytes"
	"crypto/hpke"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/link"
)

// A Sender is a link.Sender that seals what it sends, under keys of its own.
type Sender struct {
	link.Sender
	messages [][]byte // with the key, one for each recipient

	data, keys chain
	out        []byte
}

const hintSize = 4

// hint lets a recipient pass over the keys for others without opening them.
func hint(sender id, to hpke.PublicKey) []byte {
	sum := sha256.Sum256(slices.Concat(sender[:], to.Bytes()))
	return sum[:hintSize]
}

func keyInfo(sender id) []byte { return append([]byte("par3cast key 1"), sender[:]...) }

// A KeySizeError reports that a recipient's key does not fit the link's datagrams.
type KeySizeError struct{ Excess int }

func (e *KeySizeError) Error() string {
	return fmt.Sprintf("a key for a recipient needs an MTU that is %d bytes larger", e.Excess)
}

// NewSender seals for whoever has the secret, or one of the recipients' keys, or both if both are given.
func NewSender(inner link.Sender, secret Secret, recipients []hpke.PublicKey) (*Sender, error) {
	if err := CheckAllowed(); err != nil {
		return nil, err
	}
	s := &Sender{Sender: inner}
	h := header{kind: version1}
	_, _ = rand.Read(h.id[:]) // never fails
	if secret.IsSet() {
		h.kind |= withSecret
	}
	var runKey []byte
	if len(recipients) > 0 {
		h.kind |= withRecipients
		runKey = make([]byte, keySize)
		_, _ = rand.Read(runKey)
	}
	for _, to := range recipients {
		sealed, err := hpke.Seal(to, hpke.HKDFSHA256(), hpke.AES256GCM(), keyInfo(h.id), runKey)
		if err != nil {
			return nil, err
		}
		if excess := hintSize + len(sealed) - s.MaxDatagram(); excess > 0 {
			return nil, &KeySizeError{Excess: excess}
		}
		s.messages = append(s.messages, append(hint(h.id, to), sealed...))
	}
	s.data = chain{header: h, root: rootKey(runKey, secret, h.id)}
	h.kind |= isKey
	s.keys = chain{header: h, root: rootKey(nil, secret, h.id)}
	return s, nil
}

// Send implements link.Sender.
func (s *Sender) Send(batch []byte, size int) error { return s.send(&s.data, batch, size) }

// Unwrap implements link.Wrapper.
func (s *Sender) Unwrap() link.Sender { return s.Sender }

// Keys implements link.Keyed.
func (s *Sender) Keys() [][]byte { return s.messages }

// SendKey implements link.Keyed.
func (s *Sender) SendKey(message []byte) error { return s.send(&s.keys, message, len(message)) }

func (s *Sender) send(c *chain, batch []byte, size int) error {
	s.out = s.out[:0]
	for datagram := range slices.Chunk(batch, size) {
		s.out = c.seal(s.out, datagram)
	}
	return s.Sender.Send(s.out, size+Overhead)
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.Sender.MaxDatagram() - Overhead }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return s.Sender.Overhead() + Overhead }

// Answers implements link.Sender. It yields only those sealed under this Sender's keys.
func (s *Sender) Answers() link.Receiver {
	inner := s.Sender.Answers()
	if inner == nil {
		return nil
	}
	return &answers{
		Receiver:  inner,
		kind:      s.data.kind | isAnswer,
		root:      s.data.root,
		receivers: bounded.NewCache[id, *chain](peersRemembered),
	}
}

type answers struct {
	link.Receiver
	kind      kind
	root      []byte
	receivers *bounded.Cache[id, *chain]
	opened    []link.Datagram
}

func (a *answers) Receive() ([]link.Datagram, error) {
	for a.opened = a.opened[:0]; len(a.opened) == 0; {
		datagrams, err := a.Receiver.Receive()
		if err != nil {
			return nil, err
		}
		for _, d := range datagrams {
			h, ok := parseHeader(d.Data)
			if !ok || h.kind != a.kind {
				continue
			}
			c, known := a.receivers.Get(h.id)
			if !known {
				c = &chain{header: h, root: a.root}
			}
			d.Data, ok = c.open(h, d.Data)
			if ok {
				a.receivers.Put(h.id, c)
				a.opened = append(a.opened, d)
			}
		}
	}
	return a.opened, nil
}

// Lacking returns how many bytes would fill up the torn datagram that a stream
// ends with. It is zero if the stream ends with a whole one.
func Lacking(end []byte) (lacking int) {
	padded := append(slices.Clip(end), make([]byte, Overhead)...)
	for at := range end {
		if bytes.HasPrefix(end[at:], []byte(magic)) {
			lacking = max(lacking, at+max(claimedLength(padded[at:]), Overhead)-len(end))
		}
	}
	return lacking
}
