package transport

import (
	"errors"
	"slices"

	"github.com/par3cast/par3cast/internal/link/quic"
	"github.com/par3cast/par3cast/internal/link/seal"
)

// checkKeys makes sure that keys are given just where they count.
func checkKeys(t quic.Trust, seals, overQUIC, overOthers bool) error {
	switch {
	case !overQUIC && (len(t.Peers) > 0 || t.Anyone):
		return errors.New("only quic:// has a peer to trust or accept, and there is no such endpoint")
	case overQUIC && t.Anyone && len(t.Peers) > 0:
		return errors.New("either trust certain keys or accept any, not both")
	case seals && !overOthers:
		return errors.New("quic:// has its own encryption: secrets and recipients are for UDP and files")
	case overQUIC && !t.Anyone && len(t.Peers) == 0:
		return quic.ErrNoTrust
	}
	return nil
}

func (s *Sender) checkKeys(to []Endpoint) error {
	isQUIC := func(e Endpoint) bool { return e.link.QUIC }
	return checkKeys(s.trust(), s.seals(), slices.ContainsFunc(to, isQUIC), slices.ContainsFunc(to, Endpoint.isOpen))
}

func (r *Receiver) checkKeys(at Endpoint) error {
	if err := seal.CheckAllowed(); err != nil && r.Identity != nil && !at.link.Traits().Secure {
		return err
	}
	t := r.trust()
	if at.isOpen() { // there they are the keys of signers
		t.Peers = nil
	}
	return checkKeys(t, r.Secret != nil, at.link.QUIC, at.isOpen())
}

// isOpen reports whether anyone on the way can read and write what an endpoint carries.
func (e Endpoint) isOpen() bool { return !e.link.QUIC }

func (s *Sender) seals() bool { return s.Secret != nil || len(s.EncryptTo) > 0 }
