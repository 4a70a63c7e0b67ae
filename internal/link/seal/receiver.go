package seal

import (
	"bytes"
	"crypto/hpke"
	"crypto/rand"
	"net"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

// A Receiver is a link.Receiver that opens sealed datagrams. With a Secret it
// yields no others; without one it passes on those that are not sealed.
type Receiver struct {
	link.Receiver
	Secret Secret
	Key    hpke.PrivateKey // or nil
	// Memory bounds the datagrams that wait for their run's key.
	Memory int
	// OnWarning is told, once an hour at most, of each reason to drop traffic.
	OnWarning func(message string)

	runs     table[run]
	doubts   table[doubt]
	held     []link.Datagram
	heldSize int
	warned   map[string]time.Time
	opened   []link.Datagram
}

// A run is a sender whose datagrams can be opened.
type run struct {
	data    chain
	answers *chain   // Reply's own; nil until it is needed
	from    net.Addr // of the last datagram, as an origin
}

// A doubt counts what a sender has sent that was of no use.
type doubt struct {
	count int
	hint  []byte // of the first key seen, by which its rounds of keys are counted
}

// Dropping starts every warning.
const Dropping = "dropping traffic that is "

// enoughDoubt is more than damage on the link would cause.
const enoughDoubt = 4

// An origin is a sender's address with the keys to answer it under.
type origin struct {
	net.Addr
	run *run
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	for r.opened = r.opened[:0]; len(r.opened) == 0; {
		datagrams, err := r.Receiver.Receive()
		if err != nil {
			return nil, err
		}
		for _, d := range datagrams {
			r.take(d)
		}
	}
	return r.opened, nil
}

func (r *Receiver) take(d link.Datagram) {
	h, sealed := parseHeader(d.Data)
	switch known := r.runs.get(h.id); {
	case !sealed && !r.Secret.IsSet():
		r.opened = append(r.opened, d)
	case !sealed:
		if bytes.HasPrefix(d.Data, []byte("PAR3")) {
			r.warn("not sealed: its sender needs the secret (--secret)")
		}
	case h.kind.has(isAnswer):
	case known != nil:
		if h.kind == known.data.kind {
			r.open(known, h, d)
		}
	case h.kind.has(withSecret) && !r.Secret.IsSet():
		r.doubt(h.id, nil, "sealed with a secret, which was not given here (--secret)")
	case !h.kind.has(withSecret) && r.Secret.IsSet():
		r.doubt(h.id, nil, "sealed without the secret: its sender needs that too (--secret)")
	case h.kind.has(withRecipients) && r.Key == nil:
		r.doubt(h.id, nil, "encrypted to certain receivers: give this one's private key (--identity)")
	case h.kind.has(isKey) && h.kind.has(withRecipients):
		r.takeKey(h, d.Data)
	case h.kind.has(withRecipients):
		r.hold(d)
	case h.kind == version1|withSecret:
		if first := (&run{data: chain{header: h, root: rootKey(nil, r.Secret, h.id)}}); r.open(first, h, d) {
			r.runs.put(h.id, first)
		} else {
			r.doubt(h.id, nil, wrongSecret)
		}
	}
}

const wrongSecret = "sealed with another secret than the one given here (--secret)"

func (r *Receiver) open(of *run, h header, d link.Datagram) (ok bool) {
	if d.Data, ok = of.data.open(h, d.Data); !ok {
		return false
	}
	if d.From != nil {
		if last, ok := of.from.(*origin); !ok || !link.SameAddr(last.Addr, d.From) {
			of.from = &origin{d.From, of}
		}
		d.From = of.from
	}
	r.opened = append(r.opened, d)
	return true
}

func (r *Receiver) takeKey(h header, datagram []byte) {
	message, ok := (&chain{header: h, root: rootKey(nil, r.Secret, h.id)}).open(h, datagram)
	if !ok && r.Secret.IsSet() {
		r.doubt(h.id, nil, wrongSecret)
	}
	if !ok || len(message) < hintSize {
		return
	}
	var runKey []byte
	if bytes.HasPrefix(message, hint(h.id, r.Key.PublicKey())) {
		runKey, _ = hpke.Open(r.Key, hpke.HKDFSHA256(), hpke.AES256GCM(), keyInfo(h.id), message[hintSize:]) // two hints may be alike
	}
	if len(runKey) != keySize {
		r.doubt(h.id, message[:hintSize], "encrypted to other receivers: its sender needs this one's public key (--encrypt-to)")
		return
	}
	h.kind &^= isKey
	r.runs.put(h.id, &run{data: chain{header: h, root: rootKey(runKey, r.Secret, h.id)}})
	var waited []link.Datagram
	r.held = slices.DeleteFunc(r.held, func(d link.Datagram) bool {
		if id(d.Data[idAt:]) != h.id {
			return false
		}
		waited, r.heldSize = append(waited, d), r.heldSize-weight(d)
		return true
	})
	for _, d := range waited {
		r.take(d)
	}
}

func weight(d link.Datagram) int { return len(d.Data) + 128 }

// hold keeps a datagram that came before its key. When there are too many, the oldest go.
func (r *Receiver) hold(d link.Datagram) {
	d.Data = bytes.Clone(d.Data)
	for r.held, r.heldSize = append(r.held, d), r.heldSize+weight(d); r.heldSize > r.Memory; r.held = r.held[1:] {
		r.heldSize -= weight(r.held[0])
		r.held[0] = link.Datagram{}
	}
}

func (r *Receiver) doubt(sender id, keyHint []byte, message string) {
	d := r.doubts.get(sender)
	if d == nil {
		d = &doubt{hint: bytes.Clone(keyHint)}
		r.doubts.put(sender, d)
	}
	if bytes.Equal(d.hint, keyHint) {
		if d.count++; d.count >= enoughDoubt {
			r.warn(message)
		}
	}
}

func (r *Receiver) warn(message string) {
	if last, ok := r.warned[message]; ok && time.Since(last) < time.Hour {
		return
	} else if r.warned == nil {
		r.warned = map[string]time.Time{}
	}
	r.warned[message] = time.Now()
	r.OnWarning(Dropping + message)
}

// Reply implements link.Receiver. It is sealed if the question was.
func (r *Receiver) Reply(to net.Addr, datagram []byte) error {
	o, sealed := to.(*origin)
	if !sealed {
		return r.Receiver.Reply(to, datagram)
	}
	if o.run.answers == nil {
		o.run.answers = &chain{header: header{kind: o.run.data.kind | isAnswer}, root: o.run.data.root}
		_, _ = rand.Read(o.run.answers.id[:]) // never fails
	}
	return r.Receiver.Reply(o.Addr, o.run.answers.seal(nil, datagram))
}
