package archive

import (
	"fmt"
	"math"

	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/keys"
)

func (r *repair) authenticate() error {
	if len(r.Trust) == 0 {
		return nil
	}
	valid, err := signing.Trust(r.Trust).Verify(r.set.Catalog, r.set.Catalog.All())
	for _, s := range valid {
		if s.Time.After(r.Signed) {
			r.Signer, r.Signed = keys.ID(s.Key[:]), s.Time
		}
	}
	return err
}

func (r *Repairer) limits() limits.Limits { return limits.Limits{Bytes: r.MaxSize, Files: r.MaxFiles} }

// checkRoom counts each file that can be rebuilt whole, since it is written beside the old one.
func (r *repair) checkRoom(solved *codec.Solved) error {
	if r.dry {
		return nil
	}
	if err := r.limits().CheckRoom(r.dir, r.damagedBytes(func(entry int) bool { return r.isWhole(solved, entry) })); err != nil {
		return fmt.Errorf("cannot repair set %v: %w", r.Set, err)
	}
	return nil
}

func (r *repair) damagedBytes(counts func(entry int) bool) (bytes int64) {
	for _, entry := range r.search.damaged {
		if size := r.tree.Entries[entry].Size; counts(entry) {
			bytes = min(bytes, math.MaxInt64-size) + size
		}
	}
	return bytes
}

func (r *repair) explainFullDisk(err error) error {
	if !safefs.IsFull(err) {
		return err
	}
	return fmt.Errorf("the disk is full, and the repair needs about %s: %w", units.Size(r.damagedBytes(func(int) bool { return true })), err)
}
