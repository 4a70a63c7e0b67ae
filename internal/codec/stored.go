package codec

import (
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Stored is a set whose packets can be read again. Its recovery blocks may come
// in several layers: from other matrices, over other ranges, and from its ancestors.
type Stored struct {
	*Set    // all its blocks, with no matrix
	Catalog *inputset.Catalog
	Tree    *inputset.Tree

	// Unusable says why the recovery blocks of some matrices cannot be used.
	Unusable error

	survey *Survey
	family map[packetio.SetID]bool
	layers []layer
}

type layer struct {
	*Set
	layerKey
}

const maxLayers = 4096

func (st *Stored) findLayers(roots []packetio.Packet) {
	for p := range st.Catalog.All() {
		for _, rootPacket := range roots {
			key := layerKey{rootPacket.Ref(), p.Ref()}
			if !body.IsMatrix(p.Type()) || st.survey.rows[key] == 0 || len(st.layers) == maxLayers {
				continue
			}
			root, _ := body.ParseRoot(rootPacket) // a malformed one has no blocks
			if set, err := OpenSet(st.Start, p, min(root.Blocks, uint64(st.Blocks))); err != nil {
				st.Unusable = errors.Join(st.Unusable, err)
			} else if set.linear != nil {
				st.layers = append(st.layers, layer{set, key})
			}
		}
	}
}

// Solved is what a stored set's packets yield.
type Solved struct {
	*Decoder
	Repaired int64 // from recovery blocks

	// Needed is how many further blocks would rebuild all, and TopUp the share of
	// recovery blocks that would supply them.
	Needed int64
	TopUp  float64
}

// Solve adds the set's Data packets to the blocks that state says are in the
// store, and rebuilds as many of the rest as it can.
func (st *Stored) Solve(ctx context.Context, blocks Store, state State, scratch func() (Store, error), budget Budget) (*Solved, error) {
	s := &Solved{Decoder: NewDecoder(st.Set, blocks, nil, state)}
	err := st.feed(s.missing > 0, body.TypeData, func(p packetio.Packet) error {
		if data, err := body.ParseData(p); err == nil && data.Index < uint64(s.Blocks) && s.Has(int64(data.Index)) {
			return nil
		}
		return s.add(p)
	})
	if _, flushErr := s.Flush(); errors.Join(err, flushErr) != nil {
		return nil, errors.Join(err, flushErr)
	}
	layers, err := st.loadLayers(s.Decoder, scratch, budget)
	if err != nil {
		return nil, err
	}
	before := s.missing
	for last := int64(-1); s.missing != last && s.missing > 0 && err == nil; {
		last = s.missing
		err = s.round(ctx, layers, budget)
	}
	s.Repaired = before - s.missing
	if len(layers) == 1 && layers[0].Blocks == s.Blocks {
		s.Needed, s.TopUp = layers[0].Shortfall()
	} else {
		s.Needed = min(s.Needed, s.missing)
		s.TopUp = float64(s.Needed) / float64(max(s.Blocks, 1))
	}
	return s, err
}

func (st *Stored) feed(needed bool, kind packetio.Type, use func(packetio.Packet) error) error {
	var count int64
	for set := range st.family {
		count += st.survey.counts[set][kind]
	}
	if !needed || count == 0 {
		return nil
	}
	return st.survey.replay(func(p packetio.Packet) error {
		if p.Type() != kind || !st.family[p.Set()] || p.Dialect() != st.Dialect {
			return nil
		}
		return use(p)
	})
}

// loadLayers returns a decoder, with its rows, for each layer that lacks a block.
func (st *Stored) loadLayers(whole *Decoder, scratch func() (Store, error), budget Budget) (layers []*Decoder, err error) {
	byKey, memory := map[layerKey]*Decoder{}, budget.Memory/2
	for _, l := range st.layers {
		var rows Store = new(Memory)
		d := NewDecoder(l.Set, shifted{whole.blocks.Store, l.First * int64(l.BlockSize)}, nil, State{})
		if whole.share(d); d.missing == 0 {
			continue
		}
		if size := st.survey.rows[l.layerKey]*int64(l.BlockSize) + pageSize; size <= memory {
			memory -= size
		} else if rows, err = scratch(); err != nil {
			return nil, err
		}
		d.rows.Store, d.hoard = rows, d.hoard || len(st.layers) > 1
		d.SetRoot(l.root)
		layers, byKey[l.layerKey] = append(layers, d), d
	}
	return layers, st.feed(len(layers) > 0, body.TypeRecovery, func(p packetio.Packet) error {
		if r, _ := body.ParseRecovery(p); byKey[layerKey{r.Root, r.Matrix}] != nil {
			return byKey[layerKey{r.Root, r.Matrix}].add(p)
		}
		return nil
	})
}

// share makes a set and one of its layers know the same blocks.
func (d *Decoder) share(layer *Decoder) {
	for i := range layer.Blocks {
		if d.Has(layer.First + i) {
			layer.Mark(i)
		} else if layer.Has(i) {
			d.Mark(layer.First + i)
		}
	}
}

// round tries each layer by itself, and if that gains nothing, those of a field together.
func (s *Solved) round(ctx context.Context, layers []*Decoder, budget Budget) error {
	before, byField := s.missing, map[string][]*Decoder{}
	for _, l := range layers {
		s.share(l)
		if _, err := l.Solve(ctx, budget); err != nil {
			return err
		}
		if s.share(l); l.missing > 0 {
			byField[l.linear.name] = append(byField[l.linear.name], l)
		}
	}
	s.Needed = s.missing
	for _, group := range byField {
		if s.missing != before {
			return nil
		}
		if len(group) == 1 {
			needed, _ := group[0].Deficit()
			s.Needed -= group[0].missing - needed
			continue
		}
		lacking, err := s.eliminate(ctx, group, budget)
		if err != nil {
			return err
		}
		s.Needed = min(s.Needed, int64(lacking))
	}
	s.Needed = max(s.Needed, 1)
	return nil
}

// shifted is a store from an offset on.
type shifted struct {
	Store
	by int64
}

func (s shifted) ReadAt(p []byte, offset int64) (int, error)  { return s.Store.ReadAt(p, s.by+offset) }
func (s shifted) WriteAt(p []byte, offset int64) (int, error) { return s.Store.WriteAt(p, s.by+offset) }
