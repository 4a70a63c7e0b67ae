package archive

import (
	"bytes"
	"context"
	"io"
	"path/filepath"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/version"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// parentNote, in a Creator packet, is followed by the parent's file name.
const parentNote = ", on top of "

// An index is every packet that describes a new set.
type index struct {
	layout *volume.Index
	root   packetio.Ref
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

	layout := volume.NewIndex(set.ID, slices.Values(volume.Packets(packets.Bytes(), set.Dialect)))
	layout.Budget = budget(c.Memory)
	return &index{layout: layout, root: root}, nil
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
