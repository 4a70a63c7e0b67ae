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
	rows     map[layerKey]int64 // Recovery packets
	counts   map[packetio.SetID]map[packetio.Type]int64
}

// A layerKey is what a Recovery packet names.
type layerKey struct{ root, matrix packetio.Ref }

// NewSurvey reads the packets once.
func NewSurvey(replay Replay) (*Survey, error) {
	s := &Survey{replay: replay, catalogs: map[packetio.SetID]*inputset.Catalog{}, rows: map[layerKey]int64{}, counts: map[packetio.SetID]map[packetio.Type]int64{}}
	return s, replay(func(p packetio.Packet) error {
		if s.counts[p.Set()] == nil {
			s.counts[p.Set()] = map[packetio.Type]int64{}
		}
		s.counts[p.Set()][p.Type()]++
		if p.Type() == body.TypeRecovery {
			if r, err := body.ParseRecovery(p); err == nil {
				s.rows[layerKey{r.Root, r.Matrix}]++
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

// Catalog returns a set's catalog, or nil.
func (s *Survey) Catalog(set packetio.SetID) *inputset.Catalog { return s.catalogs[set] }

// Packets counts a set's packets by type, repeats included.
func (s *Survey) Packets(set packetio.SetID) map[packetio.Type]int64 { return s.counts[set] }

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

// A MissingParentError reports an incremental set without its parent.
type MissingParentError struct{ Child, Parent packetio.SetID }

func (e *MissingParentError) Error() string {
	return fmt.Sprintf("set %v builds on the parent set %v, which was not found", e.Child, e.Parent)
}

// Open returns a set, with what it inherits, decoding its nested index if that is needed.
func (s *Survey) Open(ctx context.Context, c *inputset.Catalog, budget Budget) (*Stored, error) {
	st := &Stored{survey: s, Catalog: c, family: map[packetio.SetID]bool{}}
	var roots []packetio.Packet
	for member := c; member != nil; {
		if err := s.completeIndex(ctx, member, budget); err != nil && (member == c || member.Root.Bytes() == nil) {
			return nil, err
		}
		st.family[member.ID], roots = true, append(roots, member.Root)
		start, err := inputset.ParseStart(member.Start)
		if err != nil {
			return nil, err
		}
		child := member.ID
		if member = s.catalogs[start.Parent]; start.Parent == (packetio.SetID{}) {
			break
		} else if member == nil || member.Root.Ref() != start.ParentRoot || st.family[member.ID] {
			return nil, &MissingParentError{child, start.Parent}
		}
		c.Inherit(member)
	}
	var err error
	if st.Tree, err = c.Tree(); err != nil {
		return nil, err
	}
	if st.Set, err = OpenSet(c.Start, packetio.Packet{}, uint64(st.Tree.Blocks)); err == nil {
		st.findLayers(roots)
	}
	return st, err
}

// completeIndex fails if a set lacks its Start or Root, and unnests what it can.
func (s *Survey) completeIndex(ctx context.Context, c *inputset.Catalog, budget Budget) (err error) {
	for _, tie := range ties(c) {
		if _, lacking := c.Tree(); errors.Is(lacking, inputset.ErrIncomplete) {
			err = s.unnest(ctx, tie, c, budget)
		}
	}
	if err == nil && (c.Start.Bytes() == nil || c.Root.Bytes() == nil) {
		return inputset.ErrIncomplete
	}
	return err
}

func (s *Survey) unnest(ctx context.Context, tie body.Index, outer *inputset.Catalog, budget Budget) error {
	index := NewNestedIndex(tie)
	if inner := s.catalogs[tie.Set]; inner != nil {
		for p := range inner.All() {
			index.Describe(p)
		}
	}
	set, err := index.Open()
	if err != nil {
		return err
	}
	d := NewDecoder(set, new(Memory), new(Memory), State{})
	index.Attach(d)
	if err := s.replay(d.Add); err != nil {
		return err
	}
	if needed, _ := d.Deficit(); needed > 0 {
		return fmt.Errorf("%w: it needs %d more blocks", inputset.ErrIncomplete, needed)
	}
	return index.Unpack(ctx, outer, budget)
}
