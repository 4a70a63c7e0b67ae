package transfer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/signing"
	"github.com/par3cast/par3cast/packetio"
)

const (
	// maxDescription bounds the packets that describe a set outside its nested index.
	maxDescription = 4 << 20
	// keptSignatures is enough for the runs that send one set at a time.
	keptSignatures = 8
)

// A description is what a transfer's packets say of it, apart from its blocks.
type description struct {
	blocks     uint64 // as announced
	signers    signing.Trust
	maxEntries int64

	catalog    *inputset.Catalog
	heard      []packetio.Packet // the catalog's packets that are not from the nested index
	heardSize  int
	index      *codec.NestedIndex // nil unless the index is a set of its own
	signatures []packetio.Packet

	tree      *inputset.Tree // nil until the index is whole
	untried   bool           // the catalog has grown since it last gave no tree
	objection error          // why a Start or a matrix was passed over
}

func newDescription(c Claim, site Site) description {
	const entriesForAFile = 2 // directories count too
	d := description{blocks: c.Blocks, signers: site.Signers, maxEntries: entriesForAFile * site.Limits.Files}
	d.startCatalog(c.Packet)
	return d
}

func (d *description) startCatalog(of packetio.Packet) {
	d.catalog = inputset.NewCatalog(of)
	d.catalog.MaxEntries = d.maxEntries
	d.heard = nil
	d.heardSize = 0
	d.index = nil
	d.tree = nil
}

// add takes a packet, and reports whether it was news. One that is beyond belief
// is passed over, so that it cannot displace the real one.
func (d *description) add(p packetio.Packet) (isNews bool) {
	switch {
	case p.Set() != d.catalog.ID:
		return d.addToIndex(p)
	case p.Type() == body.TypeSignature:
		return d.addSignature(p)
	case !inputset.Describes(p.Type()) || p.Dialect() != d.catalog.Dialect || d.catalog.Lookup(p.Ref()).Bytes() != nil:
		return false
	case !d.fits(p):
		return false
	}
	if err := d.check(p); err != nil {
		d.objection = err
		return false
	}
	if d.isOfNewIndex(p) {
		old := d.catalog
		d.startCatalog(p)
		for _, kept := range []packetio.Packet{old.Creator, old.Start, old.Matrix()} {
			d.keep(kept)
		}
	}
	if d.tree != nil || d.catalog.Size() >= maxDescription {
		return false
	}
	d.keep(p)
	if p.Type() == body.TypeIndex {
		tie, _ := body.ParseIndex(p) // fits has parsed it
		d.index = codec.NewNestedIndex(tie)
	}
	return true
}

func (d *description) keep(p packetio.Packet) {
	added := d.catalog.Add(p)
	if added {
		d.heard = append(d.heard, d.catalog.Lookup(p.Ref()))
		d.heardSize += len(p.Bytes())
		d.untried = true
	}
}

func (d *description) addToIndex(p packetio.Packet) (isNews bool) {
	before := d.indexSize()
	if d.index == nil || before >= maxDescription {
		return false
	}
	d.index.Describe(p)
	return d.indexSize() > before
}

func (d *description) indexSize() int {
	if d.index == nil || d.index.Catalog() == nil {
		return 0
	}
	return d.index.Catalog().Size()
}

// addSignature keeps the latest few. Where signatures count, only true ones do.
func (d *description) addSignature(p packetio.Packet) (isNews bool) {
	if slices.ContainsFunc(d.signatures, func(known packetio.Packet) bool { return known.Ref() == p.Ref() }) {
		return false
	}
	_, err := body.ParseSignature(p)
	if d.signers != nil {
		_, err = d.signers.Open(p)
	}
	if err != nil {
		return false
	}
	if len(d.signatures) == keptSignatures {
		d.signatures = slices.Delete(d.signatures, 0, 1)
	}
	d.signatures = append(d.signatures, p.Clone())
	return true
}

// fits reports whether a packet agrees with what is known, and comes in its turn.
func (d *description) fits(p packetio.Packet) bool {
	hasStart := d.catalog.Start.Bytes() != nil
	switch kind := p.Type(); {
	case kind == body.TypeRoot:
		root, err := body.ParseRoot(p)
		return err == nil && root.Blocks == d.blocks && (root.Blocks == 0 || len(root.Children) > 0)
	case kind == body.TypeIndex:
		tie, err := body.ParseIndex(p)
		return err == nil && tie.Set != d.catalog.ID
	case kind == body.TypeStart:
		return !hasStart
	case body.IsMatrix(kind):
		return hasStart && d.catalog.Matrix().Bytes() == nil
	}
	return true
}

// check fails for a Start or a matrix that is beyond the limits.
func (d *description) check(p packetio.Packet) error {
	switch {
	case p.Type() == body.TypeStart:
		return checkStart(p)
	case body.IsMatrix(p.Type()):
		return checkMatrix(d.catalog.Start, p, d.blocks)
	}
	return nil
}

// isOfNewIndex reports whether p shows that a newer send has another index.
func (d *description) isOfNewIndex(p packetio.Packet) bool {
	switch p.Type() {
	case body.TypeRoot:
		return d.catalog.Root.Bytes() != nil
	case body.TypeIndex:
		return d.catalog.Index.Bytes() != nil
	}
	return false
}

// dataSet returns the set of the transfer's own blocks, or nil while its shape is unknown.
func (d *description) dataSet() (*codec.Set, error) {
	start, matrix := d.catalog.Start, d.catalog.Matrix()
	if start.Bytes() == nil || d.blocks > 0 && matrix.Bytes() == nil {
		return nil, nil
	}
	return codec.OpenSet(start, matrix, d.blocks)
}

// nestedSet is like dataSet, for the set that carries the index.
func (d *description) nestedSet() (*codec.Set, error) {
	if d.index == nil {
		return nil, nil
	}
	set, err := d.index.Open()
	if errors.Is(err, inputset.ErrIncomplete) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if err := checkStart(set.Start); err != nil {
		return nil, err
	}
	return set, checkMatrix(set.Start, set.Matrix, uint64(set.Blocks))
}

// readTree sets tree if the catalog has all of it.
func (d *description) readTree() error {
	if d.tree != nil || !d.untried {
		return nil
	}
	d.untried = false
	tree, err := d.catalog.Tree()
	switch {
	case errors.Is(err, inputset.ErrIncomplete):
		return nil
	case err != nil:
		return err
	case uint64(tree.Blocks) != d.blocks:
		return fmt.Errorf("its index has %d blocks, but %d were announced", tree.Blocks, d.blocks)
	}
	d.tree = tree
	return nil
}

func (d *description) lacksSignature() bool { return d.signers != nil && len(d.signatures) == 0 }

// packets returns those from which add makes the same description again.
func (d *description) packets() []packetio.Packet {
	all := slices.Concat(d.heard, d.signatures)
	if d.indexSize() > 0 {
		all = slices.AppendSeq(all, d.index.Catalog().All())
	}
	return all
}
