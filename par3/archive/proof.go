package archive

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/volume"
)

// checkProof returns the signatures of the manifest that lies beside the save of a bundle.
func (r *repair) checkProof() ([]body.Signature, error) {
	stem, _ := volume.Stem(r.inputs.name)
	name := stem + bundle.ProofSuffix
	memory := limits.Memory(r.options.Memory)
	info, err := os.Stat(name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && (!info.Mode().IsRegular() || info.Size() > memory) {
		return nil, signing.ErrUnsigned
	}
	content, err := os.ReadFile(name)
	if err != nil {
		return nil, err
	}
	proof, err := bundle.ParseProof(content)
	var valid []body.Signature
	if err == nil {
		valid, err = proof.Vouches(r.tree, r.options.Trust, bundle.Limits{Limits: r.options.limits(), Memory: memory})
	}
	if err != nil {
		return nil, fmt.Errorf("%q does not vouch for it: %w", name, err)
	}
	return valid, nil
}
