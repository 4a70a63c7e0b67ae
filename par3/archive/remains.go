package archive

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/survey"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
)

// lostAndFound stands for the directory of an entry whose real one is not known.
const lostAndFound = "lost+found"

// openOrSalvage opens a set or, if its index has lost packets for good, what is left of
// it. Then r.unchecked says what is not.
func (r *repair) openOrSalvage(ctx context.Context, c *inputset.Catalog) (*survey.Set, error) {
	set, err := r.inputs.open(ctx, c, budget(r.options.Memory))
	lost, isLost := errors.AsType[*survey.LostIndexError](err)
	if !isLost || len(r.options.Trust) > 0 { // a signature vouches only for a whole index
		return set, err
	}
	set, remains, openErr := lost.Open()
	if openErr != nil {
		return nil, fmt.Errorf("%w, and what is left of it cannot be read: %w", err, openErr)
	}
	homes, err := r.findHomes(ctx, remains, set.Catalog.Checks())
	if err != nil {
		return nil, err
	}
	tree, leftOut := remains.Join(homes)
	set.Tree = tree
	r.guessed = len(homes) > 0
	r.unchecked = describeLoss(remains, leftOut)
	return set, nil
}

// findHomes looks in the base for the directories of the orphans. A rescue has no files
// to go by, and keeps the orphans apart.
func (r *repair) findHomes(ctx context.Context, remains *inputset.Remains, checks inputset.Checks) (map[int][]string, error) {
	if r.mode.existing == place.Keep && !r.mode.dry {
		return inLostAndFound(remains), nil
	}
	base, err := r.openOrMakeBase()
	if err != nil {
		return nil, err
	}
	defer base.Close()
	if remains.Tree.Absolute {
		rebase(remains.Tree, base)
		remains.Tree.Absolute = false
	}
	return search.Homes(ctx, base, remains, checks, &r.inputs.sectors)
}

// inLostAndFound gives the orphans a directory of their own, and a numbered one below it
// to those whose name is taken.
func inLostAndFound(remains *inputset.Remains) map[int][]string {
	homes := map[int][]string{}
	taken := map[string]bool{}
	for i, e := range remains.Orphans.Entries {
		if e.Parent != inputset.Top {
			continue
		}
		homes[i] = []string{lostAndFound}
		if taken[e.Name] {
			homes[i] = append(homes[i], fmt.Sprint("#", i))
		}
		taken[e.Name] = true
	}
	return homes
}

// describeLoss says what a set can no longer tell. It wraps inputset.ErrIncomplete.
func describeLoss(remains *inputset.Remains, leftOut []int) error {
	var losses []string
	if remains.RootLost {
		losses = append(losses, "the list of the top directory's entries")
	}
	for _, gap := range remains.Gaps {
		entries := "1 entry"
		if gap.Entries > 1 {
			entries = fmt.Sprint(gap.Entries, " entries")
		}
		switch {
		case gap.Path == "":
			losses = append(losses, entries+" of the top directory")
		case gap.Orphan:
			losses = append(losses, fmt.Sprintf("%s of %q", entries, ".../"+gap.Path))
		default:
			losses = append(losses, fmt.Sprintf("%s of %q", entries, gap.Path))
		}
	}
	if len(leftOut) > 0 {
		place := fmt.Sprintf("the place of %q", remains.Orphans.Entries[leftOut[0]].Name)
		if len(leftOut) > 1 {
			place += fmt.Sprintf(" and of %d more", len(leftOut)-1)
		}
		losses = slices.Insert(losses, 0, place)
	}
	const mostNamed = 10
	if len(losses) > mostNamed {
		losses = append(losses[:mostNamed], fmt.Sprintf("and %d more", len(losses)-mostNamed))
	}
	return fmt.Errorf("%w, so not all can be checked: it has lost %s", inputset.ErrIncomplete, strings.Join(losses, ", "))
}

// withUnchecked corrects the outcome of a repair that knew only some of its set's entries.
func (r *repair) withUnchecked(outcome error) error {
	switch {
	case r.unchecked == nil:
		return outcome
	case outcome == nil:
		return fmt.Errorf("%w: %w; no damage is left in what could be checked", ErrIncomplete, r.unchecked)
	case errors.Is(outcome, ErrDamaged):
		return fmt.Errorf("%w: %w; the damage that was found can be repaired", ErrIncomplete, r.unchecked)
	}
	return fmt.Errorf("%w; %w", outcome, r.unchecked)
}
