package survey

import (
	"context"
	"errors"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Set is one of a survey's sets, with its whole tree.
type Set struct {
	Catalog *inputset.Catalog
	Tree    *inputset.Tree

	// Unusable says why the recovery blocks of some matrices cannot be used.
	Unusable error

	// Ignore, if set, picks the Data and Recovery packets that Solve does without.
	Ignore func(packetio.Packet) bool

	survey *Survey
	whole  *codec.Set              // all the blocks, with no matrix
	family map[packetio.SetID]bool // the set and its ancestors
	layers []layer
}

// A layer is the part of the set that one matrix covers under one Root.
type layer struct {
	id  codec.LayerID
	set *codec.Set
}

// maxLayers bounds the decoders that a stranger's packets can ask for.
const maxLayers = 4096

// findLayers lists the pairs of a matrix and a Root for which there are Recovery packets.
func (s *Set) findLayers(family []*inputset.Catalog) {
	for matrix := range s.Catalog.All() {
		if !body.IsMatrix(matrix.Type()) {
			continue
		}
		for _, root := range s.roots(family, matrix.Ref()) {
			id := codec.LayerID{Root: root.ref, Matrix: matrix.Ref()}
			if s.survey.recovery[id] == 0 || len(s.layers) == maxLayers {
				continue
			}
			covered, err := codec.OpenSet(s.Catalog.Start, matrix, min(root.blocks, uint64(s.Tree.Blocks)))
			if err != nil {
				s.Unusable = errors.Join(s.Unusable, err)
			} else if covered.Blocks > 0 {
				s.layers = append(s.layers, layer{id: id, set: covered})
			}
		}
	}
}

// A root is what a layer needs of a Root packet.
type root struct {
	ref    packetio.Ref
	blocks uint64
}

// roots lists the Roots of a family. For the set's own, if it is lost, stands the one that
// most of a matrix's Recovery packets name, unless that is an ancestor's.
func (s *Set) roots(family []*inputset.Catalog, matrix packetio.Ref) (roots []root) {
	for _, member := range family {
		if member.Root.Bytes() != nil {
			parsed, _ := body.ParseRoot(member.Root) // a malformed one has no blocks
			roots = append(roots, root{ref: member.Root.Ref(), blocks: parsed.Blocks})
		}
	}
	if s.Catalog.Root.Bytes() != nil {
		return roots
	}
	named := s.survey.usualRoot[matrix]
	if slices.ContainsFunc(roots, func(r root) bool { return r.ref == named }) {
		return roots
	}
	return append(roots, root{ref: named, blocks: uint64(s.Tree.Blocks)})
}

// Solve adds the set's Data packets to the blocks that state says are in the store,
// and rebuilds as many of the rest as it can. Recovery blocks that do not fit in half
// of the budget go to stores from scratch.
func (s *Set) Solve(
	ctx context.Context, blocks codec.Store, state codec.State, scratch func() (codec.Store, error), budget codec.Budget,
) (*codec.Solved, error) {
	decoder := codec.NewLayered(s.whole, blocks, state)
	if decoder.Lacks(s.whole) {
		if err := s.replay(body.TypeData, decoder.AddData); err != nil {
			return nil, err
		}
	}
	if err := s.loadLayers(decoder, scratch, budget.Memory/2); err != nil {
		return nil, err
	}
	return decoder.Solve(ctx, budget)
}

// loadLayers gives the decoder each layer that covers a missing block, with its rows.
func (s *Set) loadLayers(decoder *codec.Layered, scratch func() (codec.Store, error), memory int64) error {
	useful := false
	for _, l := range s.layers {
		if !decoder.Lacks(l.set) {
			continue
		}
		useful = true
		size := s.survey.recovery[l.id]*int64(l.set.BlockSize) + codec.PageSize
		if size <= memory {
			memory -= size
			decoder.AddLayer(l.set, l.id.Root, new(codec.Memory))
			continue
		}
		rows, err := scratch()
		if err != nil {
			return err
		}
		decoder.AddLayer(l.set, l.id.Root, rows)
	}
	if !useful {
		return nil
	}
	return s.replay(body.TypeRecovery, decoder.AddRecovery)
}

// replay calls use with the family's packets of one type. If there are none, it reads nothing.
func (s *Set) replay(kind packetio.Type, use func(packetio.Packet) error) error {
	var count int64
	for member := range s.family {
		count += s.survey.counts[member][kind]
	}
	if count == 0 {
		return nil
	}
	return s.survey.replay(func(p packetio.Packet) error {
		if p.Type() != kind || !s.family[p.Set()] || p.Dialect() != s.Tree.Dialect {
			return nil
		}
		if s.Ignore != nil && s.Ignore(p) {
			return nil
		}
		return use(p)
	})
}
