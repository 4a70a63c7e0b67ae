package deliver

import (
	"context"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
)

// A Saver writes transfers as .par3 files. One without a directory writes none.
type Saver struct {
	// Dir is looked up each time, so it means whatever directory has that name then.
	Dir      string
	WithData bool
	Existing place.Policy
	Budget   codec.Budget
	History  *signing.History
	Emit     report.Emitter
}

// A SaveError reports that a transfer could not be written as .par3 files.
type SaveError struct {
	Label string
	Err   error
}

func (e SaveError) Error() string { return fmt.Sprintf("cannot save %q: %v", e.Label, e.Err) }
func (e SaveError) Unwrap() error { return e.Err }

func (s Saver) save(ctx context.Context, c *transfer.Collection, v verified) error {
	if s.Dir == "" {
		return nil
	}
	if err := s.write(ctx, c, v); err != nil {
		return SaveError{Label: v.claim.Label, Err: err}
	}
	return nil
}

func (s Saver) write(ctx context.Context, c *transfer.Collection, v verified) error {
	set := s.describe(c, v.claim)
	if v.isWhole() && !wasSaved(c, v) {
		if err := c.Data().Heal(ctx, v.claim.RowsToSave(c.Data().Set), s.Budget); err != nil {
			return err
		}
	} else {
		set.Announcement = v.claim.Packet
	}
	return s.publish(ctx, c, v, set, nil)
}

// publish writes a set, and any proof beside it.
func (s Saver) publish(ctx context.Context, c *transfer.Collection, v verified, set volume.Set, proof *bundle.Proof) error {
	existing, err := s.policyFor(c, set.Label, v)
	if err != nil {
		return err
	}
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	name, err := set.Save(ctx, dir, existing)
	if err != nil {
		return err
	}
	if name == "" {
		if !wasSaved(c, v) {
			s.Emit(report.Warning{Message: fmt.Sprintf("did not save %q: the name is taken, and what has it is to stay", set.Label)})
		}
		return nil
	}
	if proof != nil {
		stem, _ := volume.Stem(name)
		if err := dir.Replace(stem+bundle.ProofSuffix, proof.Write); err != nil {
			return err
		}
		if err := dir.SyncPath(name); err != nil {
			return err
		}
	}
	s.Emit(report.Saved{Set: c.Data().ID, Path: name})
	return nil
}

// wasSaved reports whether blocks are missing from whole files. An earlier delivery has then freed them, after its save.
func wasSaved(c *transfer.Collection, v verified) bool { return v.isWhole() && c.Data().Missing() > 0 }

func (s Saver) describe(c *transfer.Collection, claim transfer.Claim) volume.Set {
	for _, p := range c.Signatures() {
		c.Catalog().Add(p)
	}
	set := volume.Set{Label: savedLabel(claim), Catalog: c.Catalog(), Tree: c.Tree(), Blocks: c.Data().Decoder, Data: s.WithData}
	if index := c.Index(); index != nil && index.Decoder() != nil {
		set.Nested = index.Decoder()
		set.NestedCatalog = index.Catalog()
	}
	return set
}

func savedLabel(claim transfer.Claim) string {
	if claim.InSeries() { // they all have one label
		return fmt.Sprintf("%s-%08x-%08d", units.Shorten(claim.Label, body.LongestLabel/2), uint32(claim.Run), claim.Sequence)
	}
	return claim.Label
}

// policyFor records the name of a signed save, and returns the policy for it: a
// replay replaces nothing, and nor does a save that is late.
func (s Saver) policyFor(c *transfer.Collection, label string, v verified) (place.Policy, error) {
	if s.Existing == place.Replace && !c.RefusedAt().IsZero() {
		s.Existing = place.Keep
	}
	if v.signedAt.IsZero() {
		return s.Existing, nil
	}
	outdated, err := s.History.Admit(c.Dir(), []string{"/saved/" + label}, v.signedAt)
	if len(outdated) > 0 && s.Existing == place.Replace {
		return place.Skip, err
	}
	return s.Existing, err
}
