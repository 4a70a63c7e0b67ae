package archive

import (
	"bytes"
	"context"
	"io"
	"math"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/version"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// parentNote, in a Creator packet, is followed by the parent's file name.
const parentNote = ", on top of "

// largeTree is the size from which a tree's packets are nested too, if the set has its
// data. Such a set may have to be rescued from fragments, and a directory's packet can
// be larger than any of those.
const largeTree = 64 << 10

// An index is every packet that describes a new set.
type index struct {
	packets []byte
	root    packetio.Ref
	nested  *codec.Nested // nil unless the tree's packets are also protected as a set
}

// describe makes the index of a draft whose files have been hashed.
func (c *Creator) describe(ctx context.Context, d *draft) (*index, error) {
	set := d.set
	creator := version.Creator
	if c.Parent != "" {
		creator += parentNote + filepath.Base(c.Parent)
	}
	var packets bytes.Buffer
	packets.Write(set.Dialect.Append(nil, set.ID, body.TypeCreator, []byte(creator)))
	packets.Write(set.Start.Bytes())
	if d.rows > 0 {
		packets.Write(set.Matrix.Bytes())
	}
	if c.Comment != "" {
		packets.Write(set.Dialect.Append(nil, set.ID, body.TypeComment, []byte(c.Comment)))
	}
	tree, root := d.tree.Index(set.ID)
	packets.Write(tree)
	if err := d.writeChecks(ctx, &packets); err != nil {
		return nil, err
	}

	x := &index{packets: packets.Bytes(), root: root}
	if c.Data && len(tree) > largeTree {
		blocks := (len(tree) + set.BlockSize - 1) / set.BlockSize
		nested, err := codec.Nest(ctx, set, tree, int64(blocks))
		if err != nil {
			return nil, err
		}
		x.nested = nested
	}
	return x, nil
}

// writeChecks reads the blocks only if laying them out has not left their checksums.
func (d *draft) writeChecks(ctx context.Context, to io.Writer) error {
	if d.checks == nil {
		return d.withBlocks(func(blocks io.ReaderAt) error {
			return volume.WriteChecks(ctx, to, d.tree, d.set, d.set.Range(blocks, 0, d.set.Blocks))
		})
	}
	w := volume.CheckWriter{To: to, Set: d.set}
	for _, check := range d.checks {
		if err := w.Add(check.Block, []byte(check.Entry)); err != nil {
			return err
		}
	}
	return w.Flush()
}

// writeCopy starts each numbered copy at another packet of the first half. Otherwise
// a disk's fragments would cut the same packet in all of them.
func (x *index) writeCopy(w io.Writer, number int) error {
	// The multiples of the golden ratio spread evenly, however many there are.
	_, fraction := math.Modf(float64(number) * math.Phi)
	s := packetio.NewScanner(bytes.NewReader(x.packets))
	for float64(s.Offset()) < fraction*float64(len(x.packets))/2 {
		s.Scan()
	}
	start := s.Offset()
	if _, err := w.Write(x.packets[start:]); err != nil {
		return err
	}
	_, err := w.Write(x.packets[:start])
	return err
}

// writeNested writes the index's own set, with as many recovery blocks as blocks.
func (x *index) writeNested(ctx context.Context, w io.Writer, budget codec.Budget) error {
	n := x.nested
	rows := new(codec.Memory)
	if err := n.Encode(ctx, rows, n.Content, 0, n.Inputs(), budget); err != nil {
		return err
	}
	if err := n.Range(n.Content, 0, n.Blocks).Write(ctx, w, n.Data()); err != nil {
		return err
	}
	return n.Range(rows, 0, int64(n.Inputs()*n.Cohorts)).Write(ctx, w, n.Recovery(n.Root))
}
