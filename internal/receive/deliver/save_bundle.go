package deliver

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/codec"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/receive/transfer"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
	"github.com/par3cast/par3cast/packetio"
)

// savedBlockSize is a disk's page. The blocks of a bundle's save never travel.
const savedBlockSize = 4096

// saveBundle writes an ordinary set for the files that a bundle delivers, and any signed manifest beside it.
func (s Saver) saveBundle(ctx context.Context, c *transfer.Collection, v verified, b *bundle.Opened, files *bundle.Files) error {
	if len(files.Tree().Entries) == 0 {
		return nil
	}
	if err := s.writeBundle(ctx, c, v, b, files); err != nil {
		return SaveError{Label: v.claim.Label, Err: err}
	}
	return nil
}

func (s Saver) writeBundle(ctx context.Context, c *transfer.Collection, v verified, b *bundle.Opened, files *bundle.Files) error {
	laid := files.Source().Lay(packetio.Standard, savedBlockSize)
	blocks := laid.Blocks()
	defer blocks.Close()
	set, err := s.protect(ctx, c, laid, blocks)
	if err != nil {
		return err
	}
	set.Label = savedLabel(v.claim)
	if b.Kind != bundle.Plain {
		set.Label = units.Shorten(v.claim.Label, body.LongestLabel/2) + "-" + b.To.Ref().String()
	}
	var proof *bundle.Proof
	if signatures := c.Signatures(); len(signatures) > 0 {
		proof = &bundle.Proof{Packets: slices.Concat(slices.Collect(c.Catalog().All()), signatures), Manifest: b.Encoded}
	}
	return s.publish(ctx, c, v, set, proof)
}

// protect makes the set of some files. Its ID follows from the transfer's, so that saving it again adds nothing.
func (s Saver) protect(ctx context.Context, c *transfer.Collection, laid *source.Source, blocks io.ReaderAt) (volume.Set, error) {
	shape, err := codec.ChooseShape(packetio.Standard, codec.Best, laid.Tree.Blocks)
	if err != nil {
		return volume.Set{}, err
	}
	set, err := codec.NewSet(packetio.Standard, c.Catalog().Root.Ref(), savedBlockSize, shape, nil)
	if err != nil {
		return volume.Set{}, err
	}
	if err := s.checkRoom(c, set); err != nil {
		return volume.Set{}, err
	}
	if err := laid.Hash(ctx, 0); err != nil {
		return volume.Set{}, err
	}
	index, root := laid.Tree.Index(set.ID)
	for p := range c.Catalog().All() {
		if p.Type() == body.TypeComment {
			index = set.Dialect.Append(index, set.ID, body.TypeComment, p.Body())
		}
	}
	catalog := inputset.NewCatalog(set.Start)
	for _, p := range volume.Packets(slices.Concat(set.Lead(), index), set.Dialect) {
		catalog.Add(p)
	}

	rows, err := c.Work().Scratch()
	if err != nil {
		return volume.Set{}, err
	}
	state := codec.State{Root: root}
	state.Blocks.FlipRange(0, uint(set.Blocks))
	decoder := codec.NewDecoder(set, readOnly{blocks}, rows, state)
	decoder.SetRoot(root)
	err = decoder.Heal(ctx, rowsToSave(c, set), s.Budget)
	return volume.Set{Catalog: catalog, Tree: laid.Tree, Blocks: decoder, Data: s.WithData}, err
}

// checkRoom is for the recovery blocks, which are computed in the staging area, and for the save. Holes take room in both.
func (s Saver) checkRoom(c *transfer.Collection, set *codec.Set) error {
	recovery := int64(rowsToSave(c, set)) * set.StripeSize()
	saved := recovery
	if s.WithData {
		saved += set.Size()
	}
	if c.Dir().SharesDiskWith(s.Dir) {
		recovery += saved
	}
	dir, err := safefs.Open(s.Dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return cmp.Or(limits.Limits{}.CheckRoom(c.Dir(), recovery), limits.Limits{}.CheckRoom(dir, saved))
}

// rowsToSave gives the files the share that the sender planned for their bundle, within bounds: the
// plan for a small one is mostly for its outage.
func rowsToSave(c *transfer.Collection, set *codec.Set) int {
	const leastShare = 0.1
	planned := float64(c.Claim().Recovery) * float64(c.Data().BlockSize)
	share := min(max(planned/float64(max(set.Size(), c.Data().Size(), 1)), leastShare), 1)
	return min(set.RowsFor(share), set.Rows)
}

// readOnly is a codec.Store that has all its blocks.
type readOnly struct{ io.ReaderAt }

func (readOnly) WriteAt([]byte, int64) (int, error) { return 0, errors.ErrUnsupported }
