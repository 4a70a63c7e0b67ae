package file

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/term"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/seal"
)

// LineMTU bounds the datagrams of a line. A length that noise has changed then holds up no more than so many bytes.
const LineMTU = link.DefaultMTU

// IsLine reports whether a name is that of a serial port, or a device like it.
func IsLine(name string) bool {
	info, err := os.Stat(name)
	return name != Stdio && name != os.DevNull && err == nil && info.Mode()&fs.ModeCharDevice != 0
}

// NewLineSender returns a link to a writer, which stays the caller's.
func NewLineSender(ctx context.Context, name string, w io.Writer, o SendOptions) *Sender {
	o.Append = false
	s := NewSender(ctx, name, o)
	s.pipe = &pipe{to: w, reader: s.reader()}
	return s
}

// NewLineReceiver returns a link from a reader, which stays the caller's.
func NewLineReceiver(from io.Reader) *Receiver {
	return start(func(r *Receiver) error { return r.scan(from, true) })
}

// makeRaw keeps a terminal from changing, holding back or echoing any byte. It stays so, for
// another program may use the other direction. A user's own terminal is left alone.
func makeRaw(f *os.File) (failure error) {
	if !isTerminal(f) || isStandard(f.Name()) {
		return nil
	}
	withDescriptor(f, func(fd int) { _, failure = term.MakeRaw(fd) })
	if failure != nil {
		return fmt.Errorf("cannot set %q to raw mode: %w", f.Name(), failure)
	}
	return nil
}

// isTerminal tells a serial port from a tape or a raw disk.
func isTerminal(f *os.File) (is bool) {
	withDescriptor(f, func(fd int) { is = term.IsTerminal(fd) })
	return is
}

// withDescriptor does nothing for a file that is closed. Unlike File.Fd, it keeps deadlines working.
func withDescriptor(f *os.File, use func(fd int)) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) })
	}
}

// isStandard reports whether a name leads to one of this program's standard streams.
func isStandard(name string) bool {
	named, _ := os.Stat(name) // what is not there is no other file
	return slices.ContainsFunc([]*os.File{os.Stdin, os.Stdout, os.Stderr}, func(f *os.File) bool {
		standard, _ := f.Stat()
		return os.SameFile(named, standard)
	})
}

// TerminalWarning returns what to say of a name that is a standard stream and a terminal, or else nothing.
func TerminalWarning(name string, standard *os.File) string {
	isOurs := name == Stdio || IsLine(name) && isStandard(name)
	if !isOurs || !term.IsTerminal(int(standard.Fd())) {
		return ""
	}
	return fmt.Sprintf("file:%s is a terminal, which spoils packets unless it is in raw mode: run 'stty raw -echo' on it, or name its device", name)
}

// awaitMagic passes over noise, until the start of a packet or of a sealed datagram has come.
func awaitMagic(line *bufio.Reader) {
	const longestMagic = 8
	for {
		if _, err := line.Peek(line.Buffered() + 1); err != nil {
			return // the scanner meets it again
		}
		come, _ := line.Peek(line.Buffered())
		if bytes.Contains(come, []byte("PAR3\x00PKT")) || seal.IsSealed(come) {
			return
		}
		_, _ = line.Discard(max(len(come)-longestMagic, 0))
	}
}
