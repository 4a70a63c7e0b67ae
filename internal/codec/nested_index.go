package codec

import (
	"context"
	"errors"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A NestedIndex reads what [Nest] wrote: the inner set whose one file is the index
// of an outer set. The caller gives it the inner set's packets with Describe until
// Open succeeds, attaches a Decoder for that set, feeds the Decoder, and calls Unpack.
type NestedIndex struct {
	tie     body.Index
	catalog *inputset.Catalog // nil until Describe
	tree    *inputset.Tree    // nil until Open
	decoder *Decoder          // nil until Attach
}

// NewNestedIndex returns a reader of the inner set that tie points at.
func NewNestedIndex(tie body.Index) *NestedIndex { return &NestedIndex{tie: tie} }

// Tie names the inner set and its Root.
func (x *NestedIndex) Tie() body.Index { return x.tie }

// Catalog holds the packets that describe the inner set. It is nil until there is one.
func (x *NestedIndex) Catalog() *inputset.Catalog { return x.catalog }

// Decoder is nil until one is attached.
func (x *NestedIndex) Decoder() *Decoder { return x.decoder }

// Describe keeps p if it describes the inner set. Once a Decoder is attached, the
// description is final.
func (x *NestedIndex) Describe(p packetio.Packet) {
	if p.Set() != x.tie.Set || !inputset.Describes(p.Type()) || x.decoder != nil {
		return
	}
	if x.catalog == nil {
		x.catalog = inputset.NewCatalog(p)
	}
	x.catalog.Add(p)
}

// Open returns the inner set, or inputset.ErrIncomplete until it is fully described.
func (x *NestedIndex) Open() (*Set, error) {
	inner := x.catalog
	if inner == nil || inner.Matrix().Bytes() == nil {
		return nil, inputset.ErrIncomplete
	}
	tree, err := inner.Tree()
	if err != nil {
		return nil, err
	}
	if inner.Root.Ref() != x.tie.Root || !isOneFile(tree) {
		return nil, errors.New("the index set is not the one file that it should be")
	}
	set, err := OpenSet(inner.Start, inner.Matrix(), uint64(tree.Blocks))
	if err != nil {
		return nil, err
	}
	if set.Blocks != tree.Blocks {
		return nil, errors.New("the index set's matrix does not cover it")
	}
	x.tree = tree
	return set, nil
}

// isOneFile reports whether a tree is a single file, no larger than its blocks.
func isOneFile(tree *inputset.Tree) bool {
	if len(tree.Entries) != 1 {
		return false
	}
	e := &tree.Entries[0]
	return e.Kind == inputset.File && e.Size <= tree.Blocks*int64(tree.BlockSize)
}

// Attach takes a Decoder of the set that Open returned, and tells it the set's Root.
func (x *NestedIndex) Attach(d *Decoder) {
	d.SetRoot(x.tie.Root)
	x.decoder = d
}

// Unpack solves the inner set and adds the packets in its file to outer. It returns
// inputset.ErrIncomplete while blocks are lacking. If the file does not have its hash,
// it forgets every block, so that they can come again, and returns inputset.ErrMismatch.
func (x *NestedIndex) Unpack(ctx context.Context, outer *inputset.Catalog, budget Budget) error {
	d := x.decoder
	if d == nil || x.tree == nil {
		return inputset.ErrIncomplete
	}
	if _, err := d.Solve(ctx, budget); err != nil {
		return err
	}
	if d.Missing() > 0 {
		return inputset.ErrIncomplete
	}
	file := &x.tree.Entries[0]
	err := x.tree.NewChecker().Verify(ctx, file, x.tree.Open(file, d.Content()))
	if errors.Is(err, inputset.ErrMismatch) {
		d.Forget(0, d.Blocks)
		d.ForgetRows()
	}
	if err != nil {
		return err
	}
	packets := packetio.NewScanner(x.tree.Open(file, d.Content()))
	for packets.Scan() {
		outer.Add(packets.Packet())
	}
	return packets.Err()
}
