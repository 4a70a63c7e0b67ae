package seal

import (
	"bytes"
	"crypto/hpke"
	"crypto/rand"
	"net"
	"time"

	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/link"
)

const (
	// enoughDoubt is more useless datagrams than damage on the link would cause.
	enoughDoubt = 3
	// warningInterval is the least time between two warnings of one cause.
	warningInterval = time.Hour
)

// ReceiveOptions configure a Receiver.
type ReceiveOptions struct {
	Secret Secret
	Key    hpke.PrivateKey // or nil
	// Memory bounds the datagrams that wait for their run's key.
	Memory int64
	// OnDrop is told, once an hour at most, of each reason to drop traffic.
	OnDrop func(DropError)
}

// A Receiver is a link.Receiver that opens sealed datagrams. With a secret it
// yields no others; without one it passes on those that are not sealed.
type Receiver struct {
	link.Receiver
	options ReceiveOptions

	runs   *bounded.Cache[id, *run]
	doubts *bounded.Cache[id, *doubt]
	early  *bounded.Backlog[id, link.Datagram] // those that came before their key
	warned map[Cause]time.Time
	opened []link.Datagram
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

// An origin is a sender's address with the keys to answer it under.
type origin struct {
	net.Addr
	run *run
}

// NewReceiver opens what inner yields.
func NewReceiver(inner link.Receiver, o ReceiveOptions) *Receiver {
	return &Receiver{
		Receiver: inner,
		options:  o,
		runs:     bounded.NewCache[id, *run](peersRemembered),
		doubts:   bounded.NewCache[id, *doubt](peersRemembered),
		early:    bounded.NewBacklog[id, link.Datagram](o.Memory, nil),
		warned:   map[Cause]time.Time{},
	}
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	r.opened = r.opened[:0]
	for len(r.opened) == 0 {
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
	if !sealed {
		r.takePlain(d)
		return
	}
	if h.kind.has(isAnswer) {
		return
	}
	known, ok := r.runs.Get(h.id)
	if !ok {
		r.takeFromStranger(h, d)
	} else if h.kind == known.data.kind {
		r.open(known, h, d)
	}
}

func (r *Receiver) takePlain(d link.Datagram) {
	if !r.options.Secret.IsSet() {
		r.opened = append(r.opened, d)
	} else if bytes.HasPrefix(d.Data, []byte("PAR3")) {
		r.warn(NotSealed)
	}
}

// takeFromStranger takes a datagram of a run whose keys are not known yet.
func (r *Receiver) takeFromStranger(h header, d link.Datagram) {
	secret := r.options.Secret
	switch {
	case h.kind.has(withSecret) && !secret.IsSet():
		r.doubt(h.id, nil, SecretMissing)
	case !h.kind.has(withSecret) && secret.IsSet():
		r.doubt(h.id, nil, SecretUnexpected)
	case h.kind.has(withRecipients) && r.options.Key == nil:
		r.doubt(h.id, nil, IdentityMissing)
	case h.kind.has(withRecipients) && h.kind.has(isKey):
		r.takeKey(h, d.Data)
	case h.kind.has(withRecipients):
		d.Data = bytes.Clone(d.Data)
		r.early.Add(h.id, d, len(d.Data))
	case h.kind == version1|withSecret:
		first := &run{data: chain{header: h, root: rootKey(nil, secret, h.id)}}
		opened := r.open(first, h, d)
		if opened {
			r.runs.Put(h.id, first)
		} else {
			r.doubt(h.id, nil, SecretWrong)
		}
	}
}

// open adds a datagram to the batch, and reports whether it was genuine.
func (r *Receiver) open(of *run, h header, d link.Datagram) bool {
	plain, ok := of.data.open(h, d.Data)
	if !ok {
		return false
	}
	opened := link.Datagram{Data: plain}
	if d.From != nil {
		if last, ok := of.from.(*origin); !ok || !link.SameAddr(last.Addr, d.From) {
			of.from = &origin{Addr: d.From, run: of}
		}
		opened.From = of.from
	}
	r.opened = append(r.opened, opened)
	return true
}

func (r *Receiver) takeKey(h header, datagram []byte) {
	secret := r.options.Secret
	keys := chain{header: h, root: rootKey(nil, secret, h.id)}
	message, ok := keys.open(h, datagram)
	if !ok && secret.IsSet() {
		r.doubt(h.id, nil, SecretWrong)
	}
	if !ok || len(message) < hintSize {
		return
	}
	runKey := r.openKey(h.id, message)
	if len(runKey) != keySize {
		r.doubt(h.id, message[:hintSize], OtherRecipients)
		return
	}
	h.kind &^= isKey
	r.runs.Put(h.id, &run{data: chain{header: h, root: rootKey(runKey, secret, h.id)}})
	for _, d := range r.early.Claim(h.id) {
		r.take(d)
	}
}

// openKey returns nothing for a key that is meant for another receiver.
func (r *Receiver) openKey(sender id, message []byte) []byte {
	ours := r.options.Key
	if !bytes.HasPrefix(message, hint(sender, ours.PublicKey())) {
		return nil
	}
	// This fails for another's message, since two hints may be alike.
	runKey, _ := hpke.Open(ours, hpke.HKDFSHA256(), hpke.AES256GCM(), keyInfo(sender), message[hintSize:])
	return runKey
}

func (r *Receiver) doubt(sender id, keyHint []byte, cause Cause) {
	d, ok := r.doubts.Get(sender)
	if !ok {
		d = &doubt{hint: bytes.Clone(keyHint)}
		r.doubts.Put(sender, d)
	}
	if !bytes.Equal(d.hint, keyHint) {
		return
	}
	d.count++
	if d.count >= enoughDoubt {
		r.warn(cause)
	}
}

func (r *Receiver) warn(cause Cause) {
	if last, ok := r.warned[cause]; ok && time.Since(last) < warningInterval {
		return
	}
	r.warned[cause] = time.Now()
	r.options.OnDrop(DropError{Cause: cause})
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
