// Package quic makes links of QUIC connections.
//
// Datagrams travel as QUIC datagrams. The receiver opens one stream when it has
// accepted the sender's key, and writes a greeting and then its replies there.
package quic

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/par3cast/par3cast/keys"
)

const (
	protocol = "par3cast/1"
	greeting = 1

	// smallestPacket crosses every path that QUIC itself can use. Larger packets
	// would vanish without an error if the path shrank, and a set's block size
	// cannot follow.
	smallestPacket = 1200
	largestPacket  = 1452

	// packetOverhead is what quic-go reserves in a packet, and usualOverhead what it uses.
	packetOverhead = 37
	usualOverhead  = 26
)

// The codes that a connection is closed with.
const (
	closedDone quic.ApplicationErrorCode = iota
	closedUntrusted
)

// Trust says who we are and whom we accept.
type Trust struct {
	Identity *keys.Identity
	Peers    []keys.PublicKey
	Anyone   bool
}

// accepts returns the ID of a peer's key, and whether that is trusted.
func (t Trust) accepts(state tls.ConnectionState) (id string, ok bool) {
	if len(state.PeerCertificates) > 0 {
		if key, isEd25519 := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); isEd25519 {
			id = keys.ID(key)
			return id, t.Anyone || slices.ContainsFunc(t.Peers, func(k keys.PublicKey) bool { return k.String() == id })
		}
	}
	return "(not an Ed25519 key)", false
}

// tls returns a configuration that proves our key and gets the peer's. The
// certificates only carry the keys: no name, date or issuer counts.
func (t Trust) tls() (*tls.Config, error) {
	signer := t.Identity.Signer()
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer)
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		Certificates:           []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: signer}},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // accepts does the checking
		NextProtos:             []string{protocol},
		MinVersion:             tls.VersionTLS13,
		SessionTicketsDisabled: true,
	}, nil
}

// config takes how long the peer may be silent. Once connected, the less patient end decides.
func config(packetSize int, patience time.Duration) *quic.Config {
	return &quic.Config{
		EnableDatagrams:         true,
		InitialPacketSize:       uint16(packetSize),
		DisablePathMTUDiscovery: true,
		HandshakeIdleTimeout:    patience,
		MaxIdleTimeout:          max(patience, shortestSilence),
		KeepAlivePeriod:         time.Second,
		MaxIncomingStreams:      -1,
		MaxIncomingUniStreams:   1,
	}
}

// Errors about keys.
var (
	ErrNoTrust   = errors.New("QUIC needs to know which keys to trust")
	ErrUntrusted = errors.New("a key is not trusted")
)

// OrNew returns t with an identity, made for the occasion if it had none.
func (t Trust) OrNew() (_ Trust, err error) {
	if t.Identity == nil {
		t.Identity, err = keys.Generate()
	}
	return t, err
}

// An UntrustedError reports that one end does not accept the other's key.
type UntrustedError struct {
	Key  string // its ID
	Ours bool
}

func (e *UntrustedError) Unwrap() error { return ErrUntrusted }

func (e *UntrustedError) Error() string {
	if e.Ours {
		return "the receiver does not trust our key " + e.Key
	}
	return "the receiver has the key " + e.Key + ", which is not trusted here"
}
