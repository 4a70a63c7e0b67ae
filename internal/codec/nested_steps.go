package codec

import (
	"context"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
)

// OpenNested is [NestedIndex.Open] for a caller that keeps the catalog and the tree itself.
func OpenNested(tie body.Index, inner *inputset.Catalog) (*Set, *inputset.Tree, error) {
	x := &NestedIndex{tie: tie, catalog: inner}
	set, err := x.Open()
	return set, x.tree, err
}

// Unnest is [NestedIndex.Unpack] for such a caller.
func (d *Decoder) Unnest(ctx context.Context, tree *inputset.Tree, outer *inputset.Catalog, budget Budget) error {
	x := &NestedIndex{tree: tree, decoder: d}
	return x.Unpack(ctx, outer, budget)
}
