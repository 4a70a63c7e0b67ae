package codec

import (
	"context"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// A LayerID is what a Recovery packet names: its matrix, and the Root that it was made for.
type LayerID struct{ Root, Matrix packetio.Ref }

// A Layered decodes a set whose recovery blocks come in several layers: from other
// matrices, over other ranges of blocks, and from the set's ancestors. Each layer has a
// Decoder, and all of them work on one store of blocks.
//
// Add the Data packets, then the layers, then the Recovery packets, and call Solve.
// The packets may be an ancestor's, so the caller checks their set and dialect.
type Layered struct {
	whole  *Decoder // of all the blocks, with no matrix
	layers []*Decoder
	byID   map[LayerID]*Decoder
}

// NewLayered returns a Layered for a set without a matrix, whose store holds what state says.
func NewLayered(whole *Set, blocks Store, state State) *Layered {
	return &Layered{whole: NewDecoder(whole, blocks, nil, state), byID: map[LayerID]*Decoder{}}
}

// AddData takes a Data packet. It never replaces a block that is there.
func (l *Layered) AddData(p packetio.Packet) error {
	data, err := body.ParseData(p)
	if err == nil && data.Index < uint64(l.whole.Blocks) && l.whole.Has(int64(data.Index)) {
		return nil
	}
	return l.whole.addData(p)
}

// Lacks reports whether a block is missing in a part of the set.
func (l *Layered) Lacks(part *Set) bool {
	held := l.whole.state.Blocks.OnesBetween(uint(part.First), uint(part.First+part.Blocks))
	return int64(held) < part.Blocks
}

// AddLayer adds the part of the set that a matrix covers, with a store for its rows.
func (l *Layered) AddLayer(part *Set, root packetio.Ref, rows Store) {
	blocks := shifted{store: l.whole.blocks.Store, by: part.First * int64(part.BlockSize)}
	layer := NewDecoder(part, blocks, rows, State{})
	layer.SetRoot(root)
	l.exchangeMarks(layer)
	if len(l.layers) > 0 {
		l.layers[0].keepSurplus = true
		layer.keepSurplus = true
	}
	l.layers = append(l.layers, layer)
	l.byID[LayerID{Root: root, Matrix: part.Matrix.Ref()}] = layer
}

// AddRecovery gives a Recovery packet to its layer, if that was added.
func (l *Layered) AddRecovery(p packetio.Packet) error {
	r, _ := body.ParseRecovery(p) // the layer passes over a malformed one
	layer := l.byID[LayerID{Root: r.Root, Matrix: r.Matrix}]
	if layer == nil {
		return nil
	}
	return layer.addRecovery(p)
}

// exchangeMarks makes the whole set and one of its layers know the same blocks.
func (l *Layered) exchangeMarks(layer *Decoder) {
	for i := range layer.Blocks {
		if l.whole.Has(layer.First + i) {
			layer.Mark(i)
		} else if layer.Has(i) {
			l.whole.Mark(layer.First + i)
		}
	}
}

// Solved is what the packets of a Layered yield.
type Solved struct {
	Decoder  *Decoder // has the blocks
	Repaired int64    // from recovery blocks

	// Needed is how many further blocks would rebuild all, and TopUp the share of
	// recovery blocks that would supply them.
	Needed int64
	TopUp  float64
}

// Solve rebuilds as many blocks as it can. What one layer gains may let another
// succeed, so it goes on until a pass gains nothing.
func (l *Layered) Solve(ctx context.Context, budget Budget) (*Solved, error) {
	whole := l.whole
	if _, err := whole.Flush(); err != nil {
		return nil, err
	}
	missingAtFirst := whole.missing
	var needed int64
	for whole.missing > 0 {
		before := whole.missing
		if err := l.solveEach(ctx, budget); err != nil {
			return nil, err
		}
		if whole.missing < before {
			continue
		}
		var err error
		if needed, err = l.solveTogether(ctx, budget); err != nil {
			return nil, err
		}
		if whole.missing == before {
			break
		}
	}

	solved := &Solved{Decoder: whole, Repaired: missingAtFirst - whole.missing}
	if len(l.layers) == 1 && l.layers[0].Blocks == whole.Blocks {
		solved.Needed, solved.TopUp = l.layers[0].Shortfall()
		return solved, nil
	}
	solved.Needed = min(needed, whole.missing)
	solved.TopUp = float64(solved.Needed) / float64(max(whole.Blocks, 1))
	return solved, nil
}

// solveEach tries each layer by itself.
func (l *Layered) solveEach(ctx context.Context, budget Budget) error {
	for _, layer := range l.layers {
		l.exchangeMarks(layer)
		if _, err := layer.Solve(ctx, budget); err != nil {
			return err
		}
		l.exchangeMarks(layer)
	}
	return nil
}

// solveTogether tries the layers of each field together, and stops at the first gain.
// If there is none, it returns an estimate of how many more rows would solve all.
func (l *Layered) solveTogether(ctx context.Context, budget Budget) (needed int64, err error) {
	byField := map[string][]*Decoder{}
	for _, layer := range l.layers {
		if layer.missing > 0 {
			byField[layer.linear.name] = append(byField[layer.linear.name], layer)
		}
	}
	before := l.whole.missing
	needed = before
	for _, group := range byField {
		if len(group) == 1 {
			deficit, _ := group[0].Deficit()
			needed -= group[0].missing - deficit
			continue
		}
		lacking, err := l.whole.eliminate(ctx, group, budget)
		if err != nil {
			return 0, err
		}
		needed = min(needed, int64(lacking))
		if l.whole.missing < before {
			break
		}
	}
	return max(needed, 1), nil
}

// shifted is a store from an offset on.
type shifted struct {
	store Store
	by    int64
}

func (s shifted) ReadAt(p []byte, offset int64) (int, error)  { return s.store.ReadAt(p, s.by+offset) }
func (s shifted) WriteAt(p []byte, offset int64) (int, error) { return s.store.WriteAt(p, s.by+offset) }
