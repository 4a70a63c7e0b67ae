// Package survey reads sets out of packets that are stored, and so can be read again.
//
// [New] makes one pass and catalogs every set. [Survey.Open] completes one of them from
// its nested index and its ancestors. [Set.Solve] then makes a pass for the Data packets
// and one for the Recovery packets, and leaves the decoding to package codec.
package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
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
	counts   map[packetio.SetID]map[packetio.Type]int64
	recovery map[codec.LayerID]int64     // how many Recovery packets each layer has
	maps     map[packetio.SetID]body.Map // by nested set

	usualRoot map[packetio.Ref]packetio.Ref // the one that most of a matrix's Recovery packets name
}

// New reads the packets once.
func New(replay Replay) (*Survey, error) {
	s := &Survey{
		replay:   replay,
		catalogs: map[packetio.SetID]*inputset.Catalog{},
		counts:   map[packetio.SetID]map[packetio.Type]int64{},
		recovery: map[codec.LayerID]int64{},
		maps:     map[packetio.SetID]body.Map{},

		usualRoot: map[packetio.Ref]packetio.Ref{},
	}
	err := replay(func(p packetio.Packet) error {
		s.add(p)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Survey) add(p packetio.Packet) {
	set := p.Set()
	if s.counts[set] == nil {
		s.counts[set] = map[packetio.Type]int64{}
	}
	s.counts[set][p.Type()]++

	switch {
	case p.Type() == body.TypeRecovery:
		if r, err := body.ParseRecovery(p); err == nil {
			s.countRecovery(codec.LayerID{Root: r.Root, Matrix: r.Matrix})
		}
	case p.Type() == body.TypeMap && s.maps[set] == nil:
		if m, err := body.ParseMap(p); err == nil {
			s.maps[set] = m
		}
	case inputset.Describes(p.Type()):
		if s.catalogs[set] == nil {
			s.catalogs[set] = inputset.NewCatalog(p)
			s.order = append(s.order, s.catalogs[set])
		}
		s.catalogs[set].Add(p)
	}
}

func (s *Survey) countRecovery(id codec.LayerID) {
	s.recovery[id]++
	usual := codec.LayerID{Root: s.usualRoot[id.Matrix], Matrix: id.Matrix}
	if s.recovery[id] > s.recovery[usual] {
		s.usualRoot[id.Matrix] = id.Root
	}
}

// Sets lists the sets in the order in which they appeared, without those that
// only carry another's index.
func (s *Survey) Sets() []*inputset.Catalog {
	nested := map[packetio.SetID]bool{}
	for _, c := range s.order {
		for _, tie := range ties(c) {
			nested[tie.Set] = true
		}
	}
	var sets []*inputset.Catalog
	for _, c := range s.order {
		if !nested[c.ID] {
			sets = append(sets, c)
		}
	}
	return sets
}

// Catalog returns a set's catalog, or nil.
func (s *Survey) Catalog(set packetio.SetID) *inputset.Catalog { return s.catalogs[set] }

// Packets counts a set's packets by type, repeats included.
func (s *Survey) Packets(set packetio.SetID) map[packetio.Type]int64 { return s.counts[set] }

// A MissingParentError reports an incremental set without its parent.
type MissingParentError struct{ Child, Parent packetio.SetID }

func (e *MissingParentError) Error() string {
	return fmt.Sprintf("set %v builds on the parent set %v, which was not found", e.Child, e.Parent)
}

// Open returns a set, with what it inherits, decoding its nested index if that is needed.
// If the tree lacks a packet even then, the error is a [*LostIndexError].
func (s *Survey) Open(ctx context.Context, c *inputset.Catalog, budget codec.Budget) (*Set, error) {
	// The tree may do without what cannot be unpacked.
	unpackErr := s.completeIndex(ctx, c, budget)
	if c.Start.Bytes() == nil {
		return nil, inputset.ErrIncomplete
	}
	family, err := s.inherit(ctx, c, budget)
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	tree, err := c.Tree()
	if errors.Is(err, inputset.ErrIncomplete) {
		return nil, &LostIndexError{cause: cmp.Or(unpackErr, err), survey: s, family: family}
	}
	if err != nil {
		return nil, err
	}
	return s.newSet(family, tree)
}

// A LostIndexError reports a set whose tree lacks a packet.
type LostIndexError struct {
	cause  error
	survey *Survey
	family []*inputset.Catalog
}

func (e *LostIndexError) Error() string { return e.cause.Error() }
func (e *LostIndexError) Unwrap() error { return e.cause }

// Open returns what is left of the set. Its Tree is that of the remains, and may be
// replaced by one that they are joined into.
func (e *LostIndexError) Open() (*Set, *inputset.Remains, error) {
	remains, err := e.family[0].Remains()
	if err != nil {
		return nil, nil, err
	}
	set, err := e.survey.newSet(e.family, remains.Tree)
	return set, remains, err
}

func (s *Survey) newSet(family []*inputset.Catalog, tree *inputset.Tree) (*Set, error) {
	c := family[0]
	whole, err := codec.OpenSet(c.Start, packetio.Packet{}, uint64(tree.Blocks))
	if err != nil {
		return nil, err
	}
	set := &Set{Catalog: c, Tree: tree, survey: s, whole: whole, family: map[packetio.SetID]bool{}}
	for _, member := range family {
		set.family[member.ID] = true
	}
	set.findLayers(family)
	return set, nil
}

// inherit adds the packets of its ancestors to c. It returns c and the
// ancestors, the nearest first.
func (s *Survey) inherit(ctx context.Context, c *inputset.Catalog, budget codec.Budget) ([]*inputset.Catalog, error) {
	family := []*inputset.Catalog{c}
	seen := map[packetio.SetID]bool{c.ID: true}
	for {
		child := family[len(family)-1]
		start, err := inputset.ParseStart(child.Start)
		if err != nil {
			return nil, err
		}
		if start.Parent == (packetio.SetID{}) {
			return family, nil
		}
		parent := s.catalogs[start.Parent]
		if parent == nil || seen[parent.ID] {
			return nil, &MissingParentError{Child: child.ID, Parent: start.Parent}
		}
		_ = s.completeIndex(ctx, parent, budget) // the child may not need the part that is lost
		if parent.Start.Bytes() == nil || parent.Root.Ref() != start.ParentRoot {
			return nil, &MissingParentError{Child: child.ID, Parent: start.Parent}
		}
		c.Inherit(parent)
		family = append(family, parent)
		seen[parent.ID] = true
	}
}

// ties lists the nested indexes that a set points at.
func ties(c *inputset.Catalog) (ties []body.Index) {
	for p := range c.All() {
		if p.Type() != body.TypeIndex {
			continue
		}
		if tie, err := body.ParseIndex(p); err == nil && tie.Set != c.ID {
			ties = append(ties, tie)
		}
	}
	return ties
}

// completeIndex unpacks nested indexes for as long as a packet is lacking. It fails if
// the last of those does.
func (s *Survey) completeIndex(ctx context.Context, c *inputset.Catalog, budget codec.Budget) (err error) {
	for _, tie := range ties(c) {
		if s.lacksPacket(c, tie) {
			err = s.unpack(ctx, tie, c, budget)
		}
	}
	return err
}

// lacksPacket reports whether a nested index may have something to add. Only a map tells
// of lost packets that the tree can do without, such as checksums.
func (s *Survey) lacksPacket(c *inputset.Catalog, tie body.Index) bool {
	if m := s.maps[tie.Set]; m != nil {
		return codec.FindSurvivors(m, c).Lack()
	}
	_, err := c.Tree()
	return errors.Is(err, inputset.ErrIncomplete)
}

// unpack decodes a nested index in memory, and adds its packets to outer.
func (s *Survey) unpack(ctx context.Context, tie body.Index, outer *inputset.Catalog, budget codec.Budget) error {
	index := codec.NewNestedIndex(tie)
	if inner := s.catalogs[tie.Set]; inner != nil {
		for p := range inner.All() {
			index.Describe(p)
		}
	}
	set, err := index.Open()
	if err != nil {
		return err
	}
	decoder := codec.NewDecoder(set, new(codec.Memory), new(codec.Memory), codec.State{})
	index.Attach(decoder)
	if m := s.maps[tie.Set]; m != nil {
		if err := index.Reuse(codec.FindSurvivors(m, outer)); err != nil {
			return err
		}
	}
	if err := s.replay(decoder.Add); err != nil {
		return err
	}
	if needed, _ := decoder.Deficit(); needed > 0 {
		return fmt.Errorf("%w: it needs %d more blocks", inputset.ErrIncomplete, needed)
	}
	return index.Unpack(ctx, outer, budget)
}
