package transport

import (
	"crypto/hpke"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/internal/signing"
)

// sealing is what each line of a run is sealed with.
type sealing struct {
	secret     seal.Secret
	recipients []hpke.PublicKey
}

func (s *Sender) newSealing() (keys sealing, err error) {
	for _, to := range s.EncryptTo {
		key, err := to.Encrypter()
		if err != nil {
			return keys, err
		}
		keys.recipients = append(keys.recipients, key)
	}
	keys.secret, err = seal.NewSecret(s.Secret)
	return keys, err
}

// signer returns the key that the run signs with, or nothing.
func (r *sending) signer() string {
	if r.Identity == nil || !slices.ContainsFunc(r.lines, func(l *line) bool { return l.to.isOpen() }) {
		return ""
	}
	return string(signing.KeyOf(r.Identity))
}

// sign returns the signature packet for an index, or nothing.
func (o *outgoing) sign(index []byte) ([]byte, error) {
	if o.signer() == "" {
		return nil, nil
	}
	return signing.Sign(o.Identity, body.Signature{Time: o.began, Run: o.run, Sequence: o.sequence, Piece: o.piece, Label: o.label}, o.set.Start, index)
}
