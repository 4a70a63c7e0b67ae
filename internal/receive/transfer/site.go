package transfer

import (
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/scratch"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

// A Site is where transfers are staged, and on what terms.
type Site struct {
	// Dir is the directory's name. It is looked up for each transfer, so it means
	// whatever directory has that name then.
	Dir string
	// Memory is for the transfers that are collected there: all, if Dir is empty.
	Memory *scratch.Allowance
	// Sums, if set, is for the syndromes that are computed while a transfer arrives.
	Sums *scratch.Allowance
	// Overflow, if set, returns a directory for those that do not fit it, where there is no Dir.
	Overflow func() (string, error)
	// Include, unless it is empty, selects the files to deliver.
	Include glob.Set
	Limits  limits.Limits
	Signers signing.Trust // nil if a transfer needs no signature

	// SaveDir is where transfers are saved as .par3 files, if anywhere.
	SaveDir string
	// SavesData says that those files have the data too.
	SavesData bool
	// OnlySaves says that no other files are made.
	OnlySaves bool
}

// Has reports whether something of a set is staged.
func (s Site) Has(set packetio.SetID) bool {
	if s.Dir == "" {
		return false
	}
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return false
	}
	defer dir.Close()
	return staging.Exists(dir, set.String())
}

// CheckRoom fails unless so many bytes can be staged.
func (s Site) CheckRoom(bytes int64) error {
	if s.Dir == "" {
		return nil
	}
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return s.Limits.CheckRoom(dir, bytes)
}
