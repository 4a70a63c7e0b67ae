package codec

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Replay calls use with the same packets each time, and stops at its first error.
type Replay func(use func(packetio.Packet) error) error

// A Survey is what a pass over stored packets found out about their sets.
type Survey struct {
	replay   Replay
	order    []*inputset.Catalog
	catalogs map[packetio.SetID]*inputset.Catalog
	rows     map[packetio.Ref]int64 // Recovery packets for each matrix
}

// NewSurvey reads the packets once.
func NewSurvey(replay Replay) (*Survey, error) {
	s := &Survey{replay: replay, catalogs: map[packetio.SetID]*inputset.Catalog{}, rows: map[packetio.Ref]int64{}}
	return s, replay(func(p packetio.Packet) error {
		if p.Type() == body.TypeRecovery {
			if r, err := body.ParseRecovery(p); err == nil {
				s.rows[r.Matrix]++
			}
		} else if inputset.Describes(p.Type()) {
			if s.catalogs[p.Set()] == nil {
				s.catalogs[p.Set()] = inputset.NewCatalog(p)
				s.order = append(s.order, s.catalogs[p.Set()])
			}
			s.catalogs[p.Set()].Add(p)
		}
		return nil
	})
}

// Sets lists the sets in the order in which they appeared, without those that
// only carry another's index.
func (s *Survey) Sets() []*inputset.Catalog {
	outer := maps.Clone(s.catalogs)
	for _, c := range s.order {
		for _, tie := range ties(c) {
			delete(outer, tie.Set)
		}
	}
	return slices.DeleteFunc(slices.Clone(s.order), func(c *inputset.Catalog) bool { return outer[c.ID] == nil })
}

func ties(c *inputset.Catalog) (ties []body.Index) {
	for p := range c.All() {
		if p.Type() == body.TypeIndex {
			if tie, err := body.ParseIndex(p); err == nil && tie.Set != c.ID {
				ties = append(ties, tie)
			}
		}
	}
	return ties
}

// Open returns a set and its tree, decoding its nested index if that is needed.
// Of several matrices it takes the usable one with the most Recovery packets.
func (s *Survey) Open(ctx context.Context, c *inputset.Catalog, budget Budget) (*Set, *inputset.Tree, error) {
	tree, err := c.Tree()
	for _, tie := range ties(c) {
		if errors.Is(err, inputset.ErrIncomplete) {
			if err = s.unnest(ctx, tie, c, budget); err == nil {
				tree, err = c.Tree()
			}
		}
	}
	if err != nil {
		return nil, nil, err
	}
	set, err := OpenSet(c.Start, packetio.Packet{}, uint64(tree.Blocks))
	if err != nil {
		return nil, nil, err
	}
	for p := range c.All() {
		if body.IsMatrix(p.Type()) && s.rows[p.Ref()] > s.rows[set.Matrix.Ref()] {
			if better, err := OpenSet(c.Start, p, uint64(tree.Blocks)); err == nil {
				set = better
			}
		}
	}
	return set, tree, nil
}

func (s *Survey) unnest(ctx context.Context, tie body.Index, outer *inputset.Catalog, budget Budget) error {
	set, tree, err := OpenNested(tie, s.catalogs[tie.Set])
	if err != nil {
		return err
	}
	d := NewDecoder(set, new(Memory), new(Memory), State{})
	d.SetRoot(tie.Root)
	if err := s.Feed(d); err != nil {
		return err
	}
	if needed, _ := d.Deficit(); needed > 0 {
		return fmt.Errorf("%w: it needs %d more blocks", inputset.ErrIncomplete, needed)
	}
	return d.Unnest(ctx, tree, outer, budget)
}

// Feed reads the packets again, into a decoder.
func (s *Survey) Feed(d *Decoder) error { return s.replay(d.Add) }
