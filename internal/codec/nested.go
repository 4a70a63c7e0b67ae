package codec

import (
	"bytes"
	"context"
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
