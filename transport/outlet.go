package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strconv"
	"time"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/packetio"
)

// An outlet is where a pipe's pieces go: the receiver's Writer, or a staged file
// that gets its name after the last one. It is a place.Content of that file.
type outlet struct {
	*deliverer
	id    packetio.SetID
	label string
	area  *staging.Area // nil until there is a piece
	bytes int64
}

const pipeOutput = "output"

// keep moves a verified file into the pipe's own area.
func (o *outlet) keep(temp string, sequence uint64) (file string, err error) {
	if o.area == nil {
		if o.area, err = staging.Open(o.stagingDir(), staging.PipePrefix+o.id.String()); err != nil {
			return "", err
		}
		_ = o.stagingDir().Remove(o.area.File(pipeOutput)) // an earlier process may have left one
	}
	file = o.area.File(strconv.FormatUint(sequence, 10))
	return file, o.stagingDir().Rename(temp, file)
}

func (o *outlet) write(ctx context.Context, p piece) error {
	dir := o.stagingDir()
	in, err := dir.Open(p.file)
	if err != nil {
		return err
	}
	var n int64
	if o.Writer != nil {
		n, err = io.Copy(o.Writer, in)
	} else if o.Out != "" {
		n, err = o.appendFrom(in)
	}
	o.bytes += n
	if err := errors.Join(err, in.Close(), dir.Remove(p.file)); err != nil || !p.last || o.Out == "" {
		return err
	}
	return o.name(ctx, p.signedAt)
}

func (o *outlet) appendFrom(in *os.File) (n int64, err error) {
	out, err := o.out.OpenFile(o.area.File(pipeOutput), os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return 0, err
	}
	if _, err = out.Seek(o.bytes, io.SeekStart); err == nil {
		n, err = io.Copy(out, in)
		safefs.StartWriting(out)
	}
	return n, errors.Join(err, out.Close())
}

// name places the output. Its hash is needed only to compare it with a file that is there.
func (o *outlet) name(ctx context.Context, signedAt time.Time) error {
	tree := inputset.Lay(packetio.Standard, 1<<10, []inputset.Entry{{Name: o.label, Parent: inputset.Top, Size: o.bytes, Attributes: body.NoAttributes}})
	if _, err := o.out.Lstat(o.label); err == nil {
		f, err := o.out.Open(o.area.File(pipeOutput))
		if err != nil {
			return err
		}
		if err := errors.Join(tree.NewChecker().Describe(ctx, &tree.Entries[0], f), f.Close()); err != nil {
			return err
		}
	}
	var refusal error
	err := o.place(ctx, o.id, signedAt, tree, o, place.Options{OnRefused: func(message string) { refusal = errors.New(message) }})
	return cmp.Or(err, refusal)
}

func (o *outlet) Has(int) bool     { return true }
func (o *outlet) Placed(int) error { return nil }

func (o *outlet) Make(context.Context, int, *safefs.Cursor) (string, error) {
	return o.area.File(pipeOutput), nil
}

// partial is the file that has the start of an unfinished pipe, if there is one.
func (o *outlet) partial() string {
	if o.Out == "" || o.bytes == 0 {
		return ""
	}
	return path.Join(o.area.Location(), pipeOutput)
}

func (o *outlet) close(whole bool) error {
	switch {
	case o.area == nil:
		return nil
	case whole || o.partial() == "":
		return o.area.Remove()
	}
	return o.area.Close()
}

// onlyFile returns the entry of a transfer that is to be a stream of bytes.
func onlyFile(tree *inputset.Tree) (entry int, err error) {
	if files, _ := tree.Totals(); files != 1 {
		return 0, fmt.Errorf("it has %d files, and only one can go to a stream", files)
	}
	return slices.IndexFunc(tree.Entries, func(e inputset.Entry) bool { return e.Kind == inputset.File }), nil
}
