package file

import (
	"bufio"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/par3cast/par3cast/internal/link"
)

// SendOptions configure a Sender.
type SendOptions struct {
	// MTU gives the link the datagrams that UDP over IPv4 would have.
	MTU int
	// Append keeps what the file holds. After each Sync the name is looked up
	// again, so the file may be rotated.
	Append bool
	// Sealed says whether the datagrams are. One file cannot hold both kinds.
	Sealed bool
	// Patience is how long to wait for the reader of a pipe. Zero is for ever.
	Patience time.Duration
	// OnWarning, if set, is told when a pipe's reader keeps the Sender waiting.
	OnWarning func(message string)
}

// A Sender is a link.Sender into a file. The file is made by the first Send, so
// a send that is refused leaves an existing one alone.
type Sender struct {
	ctx     context.Context
	name    string
	options SendOptions

	// One of these is set while the file is open.
	stored *stored
	pipe   *pipe

	lost      error // why bytes that Send took since the last Sync were thrown away
	hasWorked bool  // a regular file was opened by its name, appended to and synced
}

// NewSender returns a link to the named file. It stops waiting for the reader of
// a pipe when ctx ends.
func NewSender(ctx context.Context, name string, o SendOptions) *Sender {
	return &Sender{ctx: ctx, name: name, options: o}
}

// HostPath returns a path that leads to the file of that name, which may be Stdio.
func HostPath(name string) string {
	if name == Stdio {
		return os.Stdout.Name()
	}
	return name
}

// Send implements link.Sender. With Append, the next call after a failure opens the file again.
func (s *Sender) Send(batch []byte, _ int) error {
	if s.stored == nil && s.pipe == nil {
		if err := s.open(); err != nil {
			return s.classify(err)
		}
	}
	var err error
	if s.pipe != nil {
		err = s.pipe.write(s.ctx, batch)
	} else {
		err = s.classify(s.stored.write(batch))
	}
	if err != nil && s.options.Append && s.ctx.Err() == nil {
		s.lost = err
		_ = s.release() // it has failed already
	}
	return err
}

// classify takes the failure of a file that has worked before for a passing one.
func (s *Sender) classify(err error) error {
	if s.hasWorked {
		return link.Mark(err, link.ErrUnavailable)
	}
	return err
}

func (s *Sender) open() error {
	f, err := s.openFile()
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() {
		s.pipe = &pipe{to: f, file: f, reader: s.reader(), isDisk: err == nil && info.Mode().Type() == fs.ModeDevice}
		return makeRaw(f) // what cannot be examined may still take writes
	}
	s.stored = &stored{file: f, buffer: bufio.NewWriterSize(f, bufferSize)}
	if !s.options.Append {
		return nil
	}
	if err := s.stored.resume(info.Size(), s.options.Sealed); err != nil {
		return errors.Join(err, s.release())
	}
	return nil
}

func (s *Sender) openFile() (*os.File, error) {
	if s.name == Stdio {
		return os.Stdout, nil
	}
	if info, err := os.Stat(s.name); err == nil && info.Mode()&fs.ModeNamedPipe != 0 {
		return openPipe(s.ctx, s.reader())
	}
	mode := os.O_TRUNC
	if s.options.Append {
		mode = os.O_APPEND
	}
	if filepath.Dir(s.name) != "/dev" { // a port that is unplugged must not become a file
		mode |= os.O_CREATE
	}
	return os.OpenFile(s.name, os.O_WRONLY|noControl|mode, 0o666)
}

func (s *Sender) reader() reader {
	return reader{of: s.name, patience: s.options.Patience, onWarning: s.options.OnWarning}
}

// MaxDatagram implements link.Sender.
func (s *Sender) MaxDatagram() int { return s.options.MTU - link.Headers(false) }

// Overhead implements link.Sender.
func (s *Sender) Overhead() int { return 0 }

// Answers implements link.Sender. A file gives none.
func (s *Sender) Answers() link.Receiver { return nil }

// Sync implements link.Store, for a regular file or a block device. With Append, it fails
// unless all that was sent is in the file that has the name now.
func (s *Sender) Sync() error {
	lost := s.lost
	s.lost = nil
	if s.pipe != nil && s.pipe.isDisk {
		return errors.Join(lost, s.pipe.file.Sync())
	}
	if s.stored == nil {
		return lost
	}
	err := s.stored.sync()
	if !s.options.Append {
		return err
	}
	if err == nil {
		s.hasWorked = s.name != Stdio
		err = s.stored.checkKept()
	}
	return errors.Join(lost, s.classify(errors.Join(err, s.release())))
}

// Close implements link.Sender.
func (s *Sender) Close() error {
	s.lost = nil // nobody relies on what came after the last Sync
	return errors.Join(s.Sync(), s.release())
}

// release lets go of the file, and of any bytes that could not be written.
func (s *Sender) release() error {
	var f *os.File
	if s.stored != nil {
		f = s.stored.file
	} else if s.pipe != nil {
		f = s.pipe.file
	}
	s.stored = nil
	s.pipe = nil
	if f == nil || s.name == Stdio {
		return nil
	}
	return f.Close()
}
