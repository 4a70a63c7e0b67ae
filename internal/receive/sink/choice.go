package sink

import (
	"fmt"
	"slices"
	"time"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bounded"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/report"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/internal/units"
)

const someUnwanted = "some of its files are not wanted"

// ruledOut returns the entries that no pattern selects, and that lead to none which one does.
func ruledOut(tree *inputset.Tree, include glob.Set) (out bitset.BitSet) {
	if include.IsEmpty() {
		return out
	}
	out.FlipRange(0, uint(len(tree.Entries)))
	for i := range tree.Entries {
		if !include.Selects(tree.Path(i), tree.Entries[i].Kind == inputset.Directory) {
			continue
		}
		for way := i; way != inputset.Top && out.Test(uint(way)); way = tree.Entries[way].Parent {
			out.Clear(uint(way))
		}
	}
	return out
}

// A Catalogue is what a directory has had of catalogues. Their files come again in other
// batches, and an old batch may be heard after a new one.
type Catalogue struct {
	issued *signing.History
	placed *bounded.Cache[string, version] // by path
}

type version struct {
	digest fingerprint.Digest
	issued uint64
}

// NewCatalogue returns one that has had nothing since this start.
func NewCatalogue() *Catalogue {
	const remembered = 1 << 16 // beyond that, a file is compared with what is in its place
	const dated = 1 << 18
	return &Catalogue{issued: &signing.History{Name: "catalogue", MostNames: dated}, placed: bounded.NewCache[string, version](remembered)}
}

// passOver adds to some entries those that have been placed already, or outdated by a later batch.
func (c *Catalogue) passOver(d Delivery, entries *bitset.BitSet, emit report.Emitter) error {
	if d.Repeat.Kind != body.Catalogue {
		return nil
	}
	byPath := map[string]int{}
	var paths []string
	for i, e := range d.Tree.Entries {
		if e.Kind != inputset.Directory && !entries.Test(uint(i)) && (e.Kind != inputset.File || d.Files.Has(i)) {
			paths = append(paths, d.Tree.Path(i))
			byPath[d.Tree.Path(i)] = i
		}
	}
	issued := d.SignedAt // which nobody can forge
	if issued.IsZero() {
		issued = time.UnixMilli(int64(min(d.Repeat.Issued, latestIssue)))
	}
	outdated, err := c.issued.Admit(d.Dir, paths, issued)
	var older []string
	for _, path := range paths {
		i := byPath[path]
		isInPlace := c.isInPlace(d, i)
		if outdated[path] && !isInPlace {
			older = append(older, path)
		}
		if outdated[path] || isInPlace {
			entries.Set(uint(i))
		}
	}
	if len(older) > 0 {
		emit(report.Warning{Message: fmt.Sprintf("%s of %q left out, such as %q, as later versions have come; "+
			"if the sender's clock was set back, remove %s/catalogue and restart", units.Count(int64(len(older)), "file"), d.Label, older[0], safefs.Staging)})
	}
	return err
}

// isInPlace reports whether an entry is a catalogue's file, and the last that its path has had.
func (c *Catalogue) isInPlace(d Delivery, entry int) bool {
	if d.Repeat.Kind != body.Catalogue || d.Tree.Entries[entry].Kind != inputset.File || !d.Files.Has(entry) {
		return false
	}
	placed, isKnown := c.placed.Get(d.Tree.Path(entry))
	return isKnown && placed.digest == d.Files.Digest(entry)
}

// latestIssue is in the year 2248, and still fits in nanoseconds.
const latestIssue = 1 << 43

func (c *Catalogue) notePlaced(d Delivery, entry int) {
	if d.Repeat.Kind == body.Catalogue {
		c.placed.Put(d.Tree.Path(entry), version{digest: d.Files.Digest(entry), issued: d.Repeat.Issued})
	}
}

// isReplaced reports whether a batch came short only of files of which later versions are in place.
func (c *Catalogue) isReplaced(d Delivery) bool {
	if d.Repeat.Kind != body.Catalogue || d.IsWhole() {
		return false
	}
	return !slices.ContainsFunc(d.Staged.Incomplete, func(entry int) bool {
		placed, _ := c.placed.Get(d.Tree.Path(entry))
		return placed.issued <= d.Repeat.Issued
	})
}
