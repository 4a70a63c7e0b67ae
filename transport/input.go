package transport

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/message"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

// An Input is what to send. Make one with [Paths], [FS], [Bytes], [Pipe], [Feed], [Image] or [Size].
type Input struct {
	paths    []string
	fsys     fs.FS
	size     int64
	pipe     io.Reader
	image    string
	messages <-chan []byte
	inMemory *source.Part
	sizeOnly bool
	madeUp   bool // the size has content, for a simulation
}

// Paths returns files and directories of this machine. Each arrives under the
// last element of its path; "." stands for the directory's content. A symbolic
// link is followed if it is named here, and sent as a link otherwise. [Sender.Base] changes that.
func Paths(paths ...string) Input { return Input{paths: paths} }

// FS returns everything in a file system. The files are read from several
// goroutines at once, and large ones had better be able to seek. Unless they are this machine's, with
// its change times, no later send can add to this one, and a receiver gives no Ticket for it.
func FS(fsys fs.FS) Input { return Input{fsys: fsys} }

// Bytes returns one file that is in memory, and has no mode and no time. Its name has no
// slash. The data must not change during the send. Each send of it is delivered anew.
func Bytes(name string, data []byte) Input {
	return Input{inMemory: &source.Part{Name: name, Content: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))}}
}

// MaxMessage is the most bytes in a message of a [Feed].
const MaxMessage = message.Longest

// Feed returns messages for a [Receiver] with OnMessage, up to the channel's closing. They keep
// their boundaries and their order, and come at most once. A receiver may join at any moment, and
// goes on after a gap. Messages of one moment travel together, which is far cheaper and
// quicker than a send for each: see [Sender.Flush]. The default label is "feed".
//
// A message must not change once it is in the channel. One that cannot be sent is reported
// as [Dropped], and the send then ends with [ErrIncomplete]. When its context ends, a send
// takes no further messages, and has up to 5 s for those that it has taken.
func Feed(messages <-chan []byte) Input { return Input{messages: messages} }

// Pipe returns a stream of any length. It is sent as it comes, in pieces, and
// arrives as one file that has the transfer's label for a name, by default
// "stdin". A send that is cancelled leaves a blocked Read behind.
func Pipe(r io.Reader) Input { return Input{pipe: r} }

// Image returns a block device or a file, for a [Receiver] with Image to write in place. It is read
// once before it is sent, and must not change. It goes compressed, and without its zeros. Where
// receivers answer, only what some of them lack is sent.
func Image(path string) Input { return Input{image: path} }

// Size returns one imagined file, which only [Sender.Plan] takes.
func Size(bytes int64) Input { return Input{size: bytes, sizeOnly: true} }

func (in Input) check(sending bool) error {
	switch {
	case in.sizeOnly && sending:
		return errors.New("a size can be planned, but not sent")
	case (in.pipe != nil || in.messages != nil) && !sending:
		return errors.New("neither a pipe nor a feed has a size to plan with")
	case in.inMemory != nil:
		return checkFileName(in.inMemory.Name)
	case in.messages != nil:
	case in.size < 0:
		return fmt.Errorf("the size %d is negative", in.size)
	case !in.sizeOnly && !in.madeUp && in.pipe == nil && in.image == "" && in.fsys == nil && len(in.paths) == 0:
		return errors.New("no input was given")
	}
	return nil
}

func checkFileName(name string) error {
	if err := safefs.CheckName(name); err != nil {
		return fmt.Errorf("%q: %w", name, err)
	}
	if name == safefs.Staging || len(name) > body.LongestLabel {
		return fmt.Errorf("no receiver could store a file as %q", name)
	}
	return nil
}

// checkChoice fails unless the Sender's Exclude and Base can serve the input.
func (s *Sender) checkChoice(in Input) error {
	switch {
	case len(s.First) > 0:
		return errors.New("only the files of a watched folder can go first")
	case s.Base != "" && in.paths == nil:
		return errors.New("a base directory is only for paths, or a watched folder")
	case len(s.Exclude) > 0 && in.paths == nil && in.fsys == nil:
		return errors.New("only files can be left out by name")
	}
	_, err := glob.Compile(s.Exclude)
	return err
}

// scanFor lists the files, none of which may be a destination.
func (s *Sender) scanFor(ctx context.Context, in Input, to ...Endpoint) (*source.Files, error) {
	unwanted, _ := glob.Compile(s.Exclude) // checkChoice has seen them
	files, err := in.scan(ctx, s.Base, unwanted)
	if err != nil {
		return nil, err
	}
	if len(files.Entries()) == 0 && !unwanted.IsEmpty() {
		return nil, errors.New("there is nothing to send that is not left out")
	}
	return files, checkNotOverwritten(files.Includes, to)
}

// gather returns the files of a transfer, which are a bundle if the Sender compresses. Call discard after use.
func (s *Sender) gather(ctx context.Context, in Input, to ...Endpoint) (_ *source.Files, discard func(), _ error) {
	files, err := s.scanFor(ctx, in, to...)
	if err != nil || !s.Compress {
		return files, func() {}, err
	}
	packed, err := bundle.Pack(ctx, files, s.memory())
	if err != nil {
		return nil, nil, err
	}
	return packed.Files, packed.Discard, nil
}

func (in Input) scan(ctx context.Context, base string, unwanted glob.Set) (*source.Files, error) {
	switch {
	case in.sizeOnly || in.madeUp:
		return source.MakeUp(in.size), nil
	case in.inMemory != nil:
		return source.Unique(*in.inMemory), nil
	case in.fsys != nil:
		return source.ScanFSWithout(ctx, in.fsys, unwanted)
	case base != "":
		return source.ScanIn(ctx, base, in.paths, unwanted)
	}
	return source.ScanPaths(ctx, in.paths, unwanted)
}
