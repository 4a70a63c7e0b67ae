package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/par3/archive/internal/zipgap"
)

// writeInside gives a ZIP file a new set, since the old one states the size of its gap.
func (x *extension) writeInside(ctx context.Context) error {
	u := x.upkeep
	if u.member.gap.damaged {
		if err := x.renew(ctx); err != nil {
			return err
		}
		u.before = u.statFiles()
	}
	x.describe()
	if x.lacking() <= 0 {
		return nil
	}

	z, err := x.withoutGap(ctx)
	if err != nil {
		return fmt.Errorf("%q is not a ZIP file that can hold more protection: %w", u.member.gap.path, err)
	}
	defer z.Close()
	c := x.creator()
	d, index, err := c.draftZIP(ctx, z)
	if err != nil {
		return err
	}
	name := filepath.Base(u.member.gap.path)
	err = d.withRows(ctx, u.home, budget(c.Memory), func(rows io.ReaderAt) error {
		return u.home.Rewrite(name, u.before[0], func(w io.Writer) error {
			if err := writeZIP(ctx, w, z, d, index, rows); err != nil {
				return err
			}
			return u.release()
		})
	})
	if err != nil {
		return err
	}

	x.result.Set = d.set.ID
	x.result.Blocks = d.set.Blocks
	x.result.Added = max(d.recoveryBlocks()-x.result.RecoveryBlocks, 0)
	x.result.RecoveryBlocks = d.recoveryBlocks()
	x.result.Written = []string{u.member.gap.path}
	return u.home.Sync([]string{"."})
}

// creator has the settings that the old set was made with, and the new share.
func (x *extension) creator() *Creator {
	m := x.upkeep.member
	c := &Creator{Redundancy: x.share, Dialect: m.set.Catalog.Dialect, Memory: x.upkeep.options.Memory}
	if size := x.upkeep.set.Tree.BlockSize; size%2 == 0 {
		c.BlockSize = size
	}
	if m.set.Main != nil {
		c.Code = string(m.set.Main.Code)
	}
	c.Comment = comment(m.set.Catalog)
	return c
}

// withoutGap opens a temporary copy of the ZIP file as it was before it was protected.
func (x *extension) withoutGap(ctx context.Context) (*zipgap.File, error) {
	u := x.upkeep
	g := u.member.gap
	old, err := os.Open(g.path)
	if err != nil {
		return nil, err
	}
	defer old.Close()
	trailer, err := zipgap.TrailerWithout(old, g.offset, g.length)
	if err != nil {
		return nil, err
	}

	dir := u.work.File("zip") // the copy has the file's own name, which goes into the set
	if err := u.home.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	name := filepath.Join(dir, filepath.Base(g.path))
	bare, err := u.home.Create(name)
	if err != nil {
		return nil, err
	}
	entries := interruptible(ctx, io.NewSectionReader(old, 0, g.offset))
	_, err = io.Copy(bare, io.MultiReader(entries, bytes.NewReader(trailer)))
	if err := errors.Join(err, bare.Close()); err != nil {
		return nil, err
	}
	return zipgap.Open(u.path(name))
}
