package staging

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/sync/errgroup"
)

// A part is a large file on its way out of the blocks, named for its range of the
// block space. For a while it has the only copy of some blocks, so if the process
// dies, the next [Area.Stage] takes it back.
type part struct{ offset, length int64 }

const partFormat = "part-%d-%d"

func (s *Stage) partFile(p part) string { return s.file(fmt.Sprintf(partFormat, p.offset, p.length)) }

// parts lists the parts that an earlier holder left.
func (s *Stage) parts() ([]part, error) {
	names, err := s.files("part-*")
	if err != nil {
		return nil, err
	}
	parts := make([]part, len(names))
	for i, name := range names {
		if _, err := fmt.Sscanf(strings.TrimPrefix(name, s.file("")), partFormat, &parts[i].offset, &parts[i].length); err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
	}
	return parts, nil
}

// becomeFile turns the block store itself into the set's one file, with no copy.
// The tail is the end of the file, which no block has.
func (s *Stage) becomeFile(p part, tail string) error {
	blocks := s.blocks
	s.blocks = nil
	if err := errors.Join(blocks.Sync(), blocks.Close()); err != nil {
		return err
	}
	if err := s.area.dir.Rename(s.file("blocks"), s.partFile(p)); err != nil {
		return err
	}
	f, err := s.area.dir.OpenFile(s.partFile(p), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err := f.WriteAt([]byte(tail), p.length); err != nil {
		return errors.Join(err, f.Close())
	}
	err = f.Truncate(p.length + int64(len(tail)))
	return errors.Join(err, f.Sync(), f.Close())
}

// becomeBlocks undoes becomeFile, also with no copy.
func (s *Stage) becomeBlocks(p part) error {
	f, err := s.openPart(p)
	if err != nil {
		return err
	}
	err = f.Truncate(p.length) // without the tail
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return s.area.dir.Rename(s.partFile(p), s.file("blocks"))
}

// moveOut copies a range of the blocks to a part, and frees it on the way.
func (s *Stage) moveOut(ctx context.Context, p part, tail string, step int64) error {
	f, err := s.area.dir.OpenFile(s.partFile(p), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	err = s.copyAndFree(ctx, f, p, step/2) // since two are under way
	if err == nil {
		_, err = f.WriteString(tail)
	}
	if err == nil {
		err = f.Sync()
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	// Once the part has its final name, nothing would put these blocks back.
	return s.disclaim(s.blocksWithin(p.offset, p.offset+p.length))
}

// copyAndFree copies in steps. While one is copied, the one before is synced and freed.
func (s *Stage) copyAndFree(ctx context.Context, f *os.File, p part, step int64) (err error) {
	var freeing errgroup.Group
	defer func() { err = errors.Join(err, freeing.Wait()) }()
	freeing.Go(s.area.work.Sync) // the part's name

	for copied := int64(0); copied < p.length; {
		n := min(step, p.length-copied)
		if err := s.blocks.copyTo(f, p.offset+copied, n); err != nil {
			return err
		}
		copied += n
		if freeing.Wait() != nil || ctx.Err() != nil {
			return ctx.Err() // the deferred call adds the other
		}
		first, end := s.blocksWithin(p.offset, p.offset+copied)
		freeing.Go(func() error {
			if err := f.Sync(); err != nil {
				return err
			}
			s.free(first, end)
			return nil
		})
	}
	return nil
}

// takeBack undoes moveOut. It works from the part's end, which it cuts off step
// by step, so that it needs no more room than moveOut did.
func (s *Stage) takeBack(p part) error {
	f, err := s.openPart(p)
	if err != nil {
		return err
	}
	err = s.copyBack(f, p)
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	return s.area.dir.Remove(s.partFile(p))
}

func (s *Stage) copyBack(f *os.File, p part) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	size := min(info.Size(), p.length)
	first, end := s.blocksWithin(p.offset, p.offset+size)
	for index := first; index < min(end, s.Blocks); index++ {
		s.Mark(index)
	}
	if err := s.area.Checkpoint(); err != nil {
		return err
	}
	step := stepFor(s.area.dir.Disk().Free)
	for size > 0 {
		from := max(size-step, 0)
		if _, err := io.Copy(io.NewOffsetWriter(s.blocks, p.offset+from), io.NewSectionReader(f, from, size-from)); err != nil {
			return err
		}
		if err := s.blocks.Sync(); err != nil {
			return err
		}
		if err := f.Truncate(from); err != nil {
			return err
		}
		size = from
	}
	return nil
}

// openPart opens a part for reading and writing, even if it has its final mode already.
func (s *Stage) openPart(p part) (*os.File, error) {
	f, err := s.area.dir.OpenFile(s.partFile(p), os.O_RDWR, 0)
	if !errors.Is(err, os.ErrPermission) {
		return f, err
	}
	if err := s.area.dir.Chmod(s.partFile(p), 0o600); err != nil {
		return nil, err
	}
	return s.area.dir.OpenFile(s.partFile(p), os.O_RDWR, 0)
}
