package codec

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/packetio"
)

// A Nested is a set's index, packed as the one file of a set of its own, so that
// it is protected like any data.
type Nested struct {
	*Set
	Content io.ReaderAt
	Root    packetio.Ref

	// Vitals are the packets that a reader needs before the nested set's blocks:
	// the one that ties it to the outer set, and those that describe it.
	Vitals []byte
}

// Nest packs the index of set outer. It pads the index with zeros to so many blocks.
func Nest(ctx context.Context, outer *Set, index []byte, blocks int64) (*Nested, error) {
	d := outer.Dialect
	index = append(index, make([]byte, blocks*int64(outer.BlockSize)-int64(len(index)))...)
	tree := inputset.Lay(d, outer.BlockSize, []inputset.Entry{{
		Name: "index.par3", Parent: inputset.Top, Size: int64(len(index)), Attributes: body.NoAttributes,
	}})
	if err := tree.NewChecker().Describe(ctx, &tree.Entries[0], bytes.NewReader(index)); err != nil {
		return nil, err
	}
	set, err := NewSet(d, body.Hashes(d).Sum(index), outer.BlockSize, IndexShape(blocks), nil)
	if err != nil {
		return nil, err
	}
	described, root := tree.Index(set.ID)
	tie := d.New(outer.ID, body.TypeIndex, body.Index{Set: set.ID, Root: root}.Encode())
	vitals := slices.Concat(tie.Bytes(), set.Start.Bytes(), set.Matrix.Bytes(), described)
	return &Nested{Set: set, Content: bytes.NewReader(index), Root: root, Vitals: vitals}, nil
}

// OpenNested returns the set that tie points at, which inner must catalog. It
// returns inputset.ErrIncomplete until inner has all of that set's description.
func OpenNested(tie body.Index, inner *inputset.Catalog) (*Set, *inputset.Tree, error) {
	if inner == nil || inner.Matrix().Bytes() == nil {
		return nil, nil, inputset.ErrIncomplete
	}
	tree, err := inner.Tree()
	if err != nil {
		return nil, nil, err
	}
	if inner.Root.Ref() != tie.Root || len(tree.Entries) != 1 || tree.Entries[0].Kind != inputset.File ||
		tree.Entries[0].Size > tree.Blocks*int64(tree.BlockSize) {
		return nil, nil, errors.New("the index set is not the one file that it should be")
	}
	set, err := OpenSet(inner.Start, inner.Matrix(), uint64(tree.Blocks))
	if err == nil && set.Blocks != tree.Blocks {
		err = errors.New("the index set's matrix does not cover it")
	}
	return set, tree, err
}

// Unnest solves a nested set and adds the packets in its file to outer. If the
// file has not its hash, it forgets every block and returns inputset.ErrMismatch.
func (d *Decoder) Unnest(ctx context.Context, tree *inputset.Tree, outer *inputset.Catalog, budget Budget) error {
	if _, err := d.Solve(ctx, budget); err != nil {
		return err
	}
	if d.missing > 0 {
		return inputset.ErrIncomplete
	}
	file := &tree.Entries[0]
	if err := tree.NewChecker().Verify(ctx, file, tree.Open(file, d.Content())); err != nil {
		if errors.Is(err, inputset.ErrMismatch) {
			d.Forget(0, d.Blocks)
			d.ForgetRows()
		}
		return err
	}
	s := packetio.NewScanner(tree.Open(file, d.Content()))
	for s.Scan() {
		outer.Add(s.Packet())
	}
	return s.Err()
}
