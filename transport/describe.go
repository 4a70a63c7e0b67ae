package transport

import (
	"errors"
	"fmt"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// maxDescription bounds the packets that describe a set outside its nested index.
	maxDescription = 4 << 20
	leastBlock     = 256
)

// describe takes a packet that is not a block. One that is beyond belief is
// passed over, so that it cannot displace the real one.
func (t *incoming) describe(p packetio.Packet) {
	if p.Set() != t.id {
		if t.index.catalog == nil {
			t.index.catalog = inputset.NewCatalog(p)
		}
		if t.index.stage == nil && t.index.catalog.Size() < maxDescription {
			t.index.catalog.Add(p)
		}
		return
	}
	if t.catalog.Lookup(p.Ref()).Bytes() != nil || p.Dialect() != t.catalog.Dialect || !t.believes(p) {
		return
	}
	if t.isNewIndex(p) {
		old := t.catalog
		t.catalog, t.tree, t.index = inputset.NewCatalog(p), nil, nil
		t.catalog.MaxEntries = old.MaxEntries
		for _, kept := range []packetio.Packet{old.Creator, old.Start, old.Matrix()} {
			t.catalog.Add(kept)
		}
	}
	if t.tree != nil || t.catalog.Size() >= maxDescription || !t.catalog.Add(p) {
		return
	}
	if t.stale = true; p.Type() == body.TypeIndex {
		tie, _ := body.ParseIndex(p)
		t.index = &nestedIndex{tie: tie}
	}
}

// believes notes why a Start or a matrix will not do, in case no other comes.
func (t *incoming) believes(p packetio.Packet) bool {
	var err error
	switch kind, start := p.Type(), t.catalog.Start; {
	case kind == body.TypeRoot:
		root, err := body.ParseRoot(p)
		return err == nil && root.Blocks == t.announcement.Blocks && (root.Blocks == 0 || len(root.Children) > 0)
	case kind == body.TypeIndex:
		tie, err := body.ParseIndex(p)
		return err == nil && tie.Set != t.id
	case kind == body.TypeStart && start.Bytes() == nil:
		err = checkStart(p)
	case body.IsMatrix(kind) && start.Bytes() != nil && t.catalog.Matrix().Bytes() == nil:
		err = checkMatrix(start, p, t.announcement.Blocks)
	case kind == body.TypeStart || body.IsMatrix(kind):
		return false
	}
	if err != nil {
		t.unbelievable = err
	}
	return err == nil
}

func checkStart(p packetio.Packet) error {
	const widestField = 2
	switch start, err := body.ParseStart(p); {
	case err != nil:
		return err
	case start.BlockSize < leastBlock || start.BlockSize > link.MaxMTU:
		return fmt.Errorf("its blocks have %d bytes, and a transfer's have from %d to %d", start.BlockSize, leastBlock, link.MaxMTU)
	case len(start.Generator) > widestField:
		return fmt.Errorf("its field has %d bytes, and a transfer's has up to %d", len(start.Generator), widestField)
	case start.Parent != packetio.SetID{}:
		return errors.New("a transfer cannot build on a parent set")
	}
	return nil
}

// checkMatrix bounds the work that a matrix can ask for.
func checkMatrix(start, matrix packetio.Packet, blocks uint64) error {
	const leastCohort, mostPerBlock = 64, 64
	m, err := body.ParseMatrix(matrix)
	switch {
	case err != nil:
		return err
	case m.First != 0 || m.End != 0 && m.End < blocks:
		return errors.New("a transfer must have one matrix over all its blocks")
	case m.Cohorts > blocks/leastCohort+leastCohort:
		return fmt.Errorf("%d cohorts are too many for %d blocks", m.Cohorts, blocks)
	case (m.Code == body.Sparse || m.Code == body.Explicit) && (blocks > codec.MaxSparseBlocks || m.Rows > codec.MaxSparseBlocks || m.PerBlock > mostPerBlock):
		return fmt.Errorf("a transfer's sparse matrix has up to %d blocks and rows, and %d factors a block", codec.MaxSparseBlocks, mostPerBlock)
	}
	_, err = codec.OpenSet(start, matrix, blocks)
	return err
}

// isNewIndex reports whether p shows that a newer send has another index.
func (t *incoming) isNewIndex(p packetio.Packet) bool {
	return p.Type() == body.TypeRoot && t.catalog.Root.Bytes() != nil || p.Type() == body.TypeIndex && t.catalog.Index.Bytes() != nil
}
