package image

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/limits"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

// TakeList makes the image of a list's bundle the one to copy, in place of any other. If it
// is too large, nothing changes.
func (c *Copy) TakeList(ctx context.Context, b *bundle.Opened, id uint64, l limits.Limits) error {
	list, err := unpackList(ctx, b, id)
	if err != nil {
		return err
	}
	if err := l.Check(1, list.Size); err != nil {
		return err
	}
	c.disk.Lock()
	defer c.disk.Unlock()
	if c.State().Phase == Done {
		return nil
	}
	if err := c.target.fit(list.Size); err != nil {
		return err
	}
	c.next = 0
	c.readBack = 0
	c.change(func() {
		c.contents.setList(list)
		c.id = id
		c.isIdle = false
	})
	parallel.Notify(c.wake)
	return nil
}

func malformed(why string) error { return bundle.MalformedError{Err: errors.New(why)} }

func unpackList(ctx context.Context, b *bundle.Opened, id uint64) (*List, error) {
	// A file from a disk has a time, so the signature of an ordinary send never serves for a list.
	if len(b.Items) != 1 || b.Items[0].Path != listName || b.Items[0].Attributes() != body.NoAttributes || b.Items[0].Size > int64(largestList) {
		return nil, malformed("it is not the list of an image")
	}
	encoded := make(buffer, b.Items[0].Size)
	builder, err := bundle.NewBuilder(b.Frames, func(bundle.Origin) (io.ReaderAt, error) { return bytes.NewReader(encoded), nil })
	if err != nil {
		return nil, err
	}
	defer builder.Close()
	if err := explainMismatch(builder.Build(ctx, &b.Items[0], encoded)); err != nil {
		return nil, err
	}
	if idOf(encoded) != id {
		return nil, malformed("it is the list of another image than was announced")
	}
	list, err := parseList(encoded)
	if err != nil || list.Size == 0 {
		return nil, bundle.MalformedError{Err: errors.Join(errors.New("its list cannot be used"), err)}
	}
	return list, nil
}

func explainMismatch(err error) error {
	if errors.Is(err, inputset.ErrMismatch) {
		return bundle.MalformedError{Err: err}
	}
	return err
}

// A buffer is written to within its length.
type buffer []byte

func (b buffer) WriteAt(p []byte, offset int64) (int, error) { return copy(b[offset:], p), nil }

// TakeExtents writes those of a bundle that the target does not have yet. It does nothing for another image.
func (c *Copy) TakeExtents(ctx context.Context, b *bundle.Opened, id uint64) error {
	c.disk.Lock()
	defer c.disk.Unlock()
	if s := c.State(); s.Image != id || s.Phase != Filling {
		return nil
	}
	extents := make([]int, len(b.Items))
	for i := range b.Items {
		var isOurs bool
		if extents[i], isOurs = c.contents.list.extentOf(&b.Items[i]); !isOurs {
			return malformed("it has an extent that is not the image's")
		}
	}

	var building int
	builder, err := bundle.NewBuilder(b.Frames, func(at bundle.Origin) (io.ReaderAt, error) {
		if int(at.File) == building {
			return bytes.NewReader(c.buffer), nil
		}
		offset, length := c.contents.span(extents[at.File])
		return io.NewSectionReader(c.target.file, offset, length), nil
	})
	if err != nil {
		return err
	}
	defer builder.Close()
	defer c.resume()
	for building = range b.Items {
		if err := c.takeExtent(ctx, builder, &b.Items[building], extents[building]); err != nil {
			return err
		}
	}
	safefs.StartWriting(c.target.file)
	return nil
}

func (c *Copy) resume() {
	c.change(func() { c.isIdle = false })
	parallel.Notify(c.wake)
}

func (c *Copy) takeExtent(ctx context.Context, builder *bundle.Builder, item *bundle.Item, extent int) error {
	if c.contents.isRight(extent) {
		return builder.Skip(ctx, item)
	}
	offset, content := c.bufferFor(extent)
	clear(content)
	if err := explainMismatch(builder.Build(ctx, item, buffer(content))); err != nil {
		return err
	}
	c.isWritten = true
	var err error
	if c.contents.hasZeros(extent) { // a new file keeps its holes
		err = safefs.WriteSparse(c.target.file, content, offset)
	} else {
		_, err = c.target.file.WriteAt(content, offset)
	}
	if err != nil {
		return err
	}
	c.note(extent, item.Digest.Sum())
	return nil
}
