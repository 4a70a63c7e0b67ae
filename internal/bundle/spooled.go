package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/scratch"
)

// Spooled are the files of a plain bundle, end to end in a spool. They can be read, but not placed.
type Spooled struct {
	*Files
	spool   *scratch.Spool
	offsets []int64 // by item
}

// UnpackToSpool is [Unpack] where there is no directory. Call Discard after use.
func UnpackToSpool(ctx context.Context, b *Opened, memory *scratch.Allowance) (*Spooled, error) {
	s := &Spooled{Files: FilesAt(b.Manifest, Site{}), spool: scratch.NewSpool(memory)}
	if err := s.build(ctx, b); err != nil {
		s.Discard()
		return nil, err
	}
	return s, nil
}

func (s *Spooled) build(ctx context.Context, b *Opened) error {
	var size int64
	for i := range b.Items {
		s.offsets = append(s.offsets, size)
		size = min(size+b.Items[i].Size, largestSize)
	}
	if err := s.spool.CheckRoom(size + 1); err != nil {
		return err
	}
	if err := s.spool.Reserve(size + 1); err != nil {
		return err
	}
	if _, err := s.spool.WriteAt([]byte{0}, size); err != nil { // the last file may end in a hole
		return err
	}

	builder, err := NewBuilder(b.Frames, func(at Origin) (io.ReaderAt, error) { return s.section(int(at.File)), nil })
	if err != nil {
		return err
	}
	defer builder.Close()
	for i := range b.Items {
		item := &b.Items[i]
		if !item.IsFile() {
			continue
		}
		err := builder.Build(ctx, item, io.NewOffsetWriter(s.spool, s.offsets[i]))
		if errors.Is(err, inputset.ErrMismatch) {
			return MalformedError{fmt.Errorf("%q: %w", item.Path, err)}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Spooled) section(item int) *io.SectionReader {
	return io.NewSectionReader(s.spool, s.offsets[item], s.manifest.Items[item].Size)
}

// Open reads a file of the Tree.
func (s *Spooled) Open(entry int) (io.ReadCloser, error) {
	return io.NopCloser(s.section(s.items[entry])), nil
}

// Discard frees the spool.
func (s *Spooled) Discard() { s.spool.Discard() }
