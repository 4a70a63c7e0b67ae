package inplace

import (
	"context"
	"fmt"

	"github.com/par3cast/par3cast/par3/archive/internal/sector"
)

// rewriteBadPages makes a file with bad sectors one that can be read and written anywhere,
// with zeros for what is lost. A disk replaces a bad sector when that is written. But a
// system reads a page of which only a part is written, so each is written whole.
func (m *Mender) rewriteBadPages(ctx context.Context, f *file) error {
	if !m.job.Sectors.Failed(f.opened.Name()) {
		return nil
	}
	size := f.info.Size()
	err := m.job.Sectors.EachBadPage(ctx, f.opened, size, func(page sector.BadPage) error {
		if err := m.checkNotNeeded(f, page); err != nil {
			return err
		}
		if err := m.parkTails(f); err != nil {
			return err
		}
		if _, err := f.writer.WriteAt(page.Content, page.Offset); err != nil {
			return err
		}
		if page.Offset+int64(len(page.Content)) > size {
			return f.opened.Truncate(size)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return f.opened.Sync()
}

// checkNotNeeded has the repair start over if the search has found something in a sector
// that now fails. Zeros there would be taken for what was found.
func (m *Mender) checkNotNeeded(f *file, page sector.BadPage) error {
	for _, loss := range page.Losses {
		if m.job.Searcher.Found().ReadsFrom(f.opened.Name(), loss.First, loss.Bytes) {
			return fmt.Errorf("cannot read %q again: %w", f.path, m.job.Sectors.CondemnLoss(f.opened.Name(), loss))
		}
	}
	return nil
}
