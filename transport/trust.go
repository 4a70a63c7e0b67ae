package transport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/keys"
	"github.com/par3cast/par3cast/packetio"
)

// trustsSigner refuses a run at once if it does not even claim a trusted key.
// That leaves alone any transfer of the same set that does.
func (s *session) trustsSigner(id runID, a body.Announcement) bool {
	if s.signers == nil {
		return true
	}
	err := s.signers.CheckKey([]byte(a.Signer))
	if err == nil {
		return true
	}
	_, reported := s.ended.get(id)
	if _, seriesReported := s.ended.get(runID{run: a.Run}); !reported && !seriesReported {
		refusal := Refused{Set: id.set, Message: fmt.Sprintf("cannot receive %q: %v", a.Label, err)}
		if a.Signer != "" {
			refusal.Key = keys.ID([]byte(a.Signer))
		} else {
			refusal.Message += "; its sender needs --identity"
		}
		s.outcomes.add(id.set, ErrRefused, s.now)
		s.emit(refusal)
	}
	if s.ended.add(id, ending{ErrRefused, err.Error()}); a.Age > 0 {
		s.ended.add(runID{run: a.Run}, ending{ErrRefused, err.Error()})
	}
	return false
}

// takeSignature keeps the latest few. Where signatures count, only true ones do.
func (t *incoming) takeSignature(p packetio.Packet, signers signing.Trust) {
	const kept = 8
	if slices.ContainsFunc(t.signatures, func(known packetio.Packet) bool { return known.Ref() == p.Ref() }) {
		return
	}
	_, err := body.ParseSignature(p)
	if signers != nil {
		_, err = signers.Open(p)
	}
	if err == nil {
		t.signatures = append(t.signatures[max(len(t.signatures)-kept+1, 0):], p.Clone())
	}
}

// authenticate checks a whole index, and puts what was signed in place of what was announced.
func (d *deliverer) authenticate(t *incoming) error {
	valid, err := d.signers.Verify(t.catalog, slices.Values(t.signatures))
	if err != nil {
		return err
	}
	a := &t.announcement
	valid = slices.DeleteFunc(valid, func(s body.Signature) bool {
		return s.Piece != a.Piece || s.Piece != body.NoPiece && (s.Run != a.Run || s.Sequence != a.Sequence) || s.Label != cmp.Or(d.Name, s.Label)
	})
	if len(valid) == 0 {
		return errors.New("it was signed as another transfer than the one announced")
	}
	s := slices.MaxFunc(valid, func(a, b body.Signature) int { return a.Time.Compare(b.Time) })
	if a.Label, t.signedAt = s.Label, s.Time; a.Piece == body.NoPiece { // or it could pass for a part of a pipe
		a.Run, a.Sequence = s.Run, s.Sequence
	}
	return nil
}

// outdated returns those of some names that files signed later have had.
func (d *deliverer) outdated(signedAt time.Time, names func() []string) (map[string]bool, error) {
	if d.signers == nil {
		return nil, nil
	}
	return d.history.Admit(d.stagingDir(), names(), signedAt)
}

func (d *deliverer) lacksSignature(t *incoming) bool { return d.signers != nil && t.signatures == nil }
