package bundle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/workdir"
)

// A Site is where a bundle is unpacked.
type Site struct {
	Work   *workdir.Dir
	Limits limits.Limits
	// Present has, by item, the files in the Work's top directory that are known to have its
	// content. They are not built. It may be nil.
	Present map[int]string
	// OpenHeld opens one of the manifest's held files. Only an update needs it.
	OpenHeld func(path string) (*os.File, error)
}

// A MismatchError reports a file that was built from held files, and came out wrong.
type MismatchError struct{ Path string }

func (e *MismatchError) Error() string {
	return fmt.Sprintf("%q does not come out right from the files that are here", e.Path)
}

// Unpack builds each file under [place.TempName] of its item, verifies it and syncs it.
// It refuses at once what the disk has no room for.
func Unpack(ctx context.Context, b *Opened, at Site) (*Files, error) {
	if err := at.checkRoom(b.Manifest); err != nil {
		return nil, err
	}
	u := &unpacker{site: at, manifest: b.Manifest, temps: place.NewTempWriter(at.Work.Top())}
	builder, err := NewBuilder(b.Frames, u.open)
	if err != nil {
		return nil, err
	}
	defer builder.Close()
	err = u.buildAll(ctx, builder)
	u.closeSource()
	if err := errors.Join(err, u.temps.Close()); err != nil {
		return nil, err
	}
	return FilesAt(b.Manifest, at), nil
}

// nameOf returns where an item's content is, once it has been unpacked.
func (s Site) nameOf(item int) string {
	if name, isPresent := s.Present[item]; isPresent {
		return name
	}
	return place.TempName(s.Work, item)
}

// mostZeros bounds a bundle's holes unless a size is allowed. They take no room, but time to hash.
const mostZeros = 1 << 40

func (s Site) checkRoom(m *Manifest) error {
	disk := s.Work.Top().Disk()
	hasHoles := s.Work.HasHoles()
	var needed limits.Room
	var zeros int64
	filled := make([]int64, len(m.Items))
	for i := range m.Items {
		item := &m.Items[i]
		filled[i] = item.filled(filled)
		if _, isPresent := s.Present[i]; isPresent {
			continue
		}
		zeros = min(zeros+item.Size-filled[i], largestSize)
		onDisk := inputset.Entry{Kind: item.Kind, Size: item.Size}
		if hasHoles {
			onDisk.Size = filled[i]
		}
		needed += limits.OfEntry(&onDisk, disk)
		if err := limits.CheckFileSize(item.Size, disk); err != nil {
			return MalformedError{fmt.Errorf("%q cannot be stored: %w", item.Path, err)}
		}
	}
	if s.Limits.Bytes == 0 && zeros > mostZeros {
		return MalformedError{&limits.SizeError{Bytes: zeros, Limit: mostZeros}}
	}
	return s.Limits.CheckRoom(s.Work.Top(), needed.Bytes())
}

// filled returns about how many of a file's bytes are no holes, given that of the earlier items.
func (item *Item) filled(earlier []int64) (bytes int64) {
	for _, run := range item.Runs {
		switch {
		case run.From == Earlier && len(item.Runs) == 1:
			bytes += min(run.Length, earlier[run.File])
		case run.From != Zeros:
			bytes += run.Length
		}
	}
	return bytes
}

type unpacker struct {
	site     Site
	manifest *Manifest
	temps    *place.TempWriter

	source   *os.File // that the last run was in, or nil
	sourceAt Origin
}

func (u *unpacker) buildAll(ctx context.Context, builder *Builder) error {
	for i := range u.manifest.Items {
		item := &u.manifest.Items[i]
		var err error
		if _, isPresent := u.site.Present[i]; isPresent {
			err = builder.Skip(ctx, item)
		} else if item.IsFile() {
			err = u.build(ctx, builder, i)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (u *unpacker) build(ctx context.Context, builder *Builder, i int) error {
	item := &u.manifest.Items[i]
	_, err := u.temps.WriteFile(u.site.Work, i, func(f *os.File) error {
		if err := builder.Build(ctx, item, f); err != nil {
			return err
		}
		return f.Truncate(item.Size) // it may end in a hole
	})
	switch {
	case !errors.Is(err, inputset.ErrMismatch):
		return err
	case slices.ContainsFunc(item.Runs, func(run Run) bool { return run.From == Held }):
		return &MismatchError{Path: item.Path}
	}
	return MalformedError{fmt.Errorf("%q: %w", item.Path, inputset.ErrMismatch)}
}

func (u *unpacker) open(at Origin) (_ io.ReaderAt, err error) {
	at.Offset = 0
	if u.source != nil && u.sourceAt == at {
		return u.source, nil
	}
	u.closeSource()
	if at.From == Held {
		u.source, err = u.site.OpenHeld(u.manifest.Held[at.File])
	} else {
		u.source, err = u.site.Work.Top().OpenDespiteMode(u.site.nameOf(int(at.File)))
	}
	u.sourceAt = at
	return u.source, err
}

func (u *unpacker) closeSource() {
	if u.source != nil {
		_ = u.source.Close() // it was only read
		u.source = nil
	}
}
