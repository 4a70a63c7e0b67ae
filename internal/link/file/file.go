// Package file makes links of files, pipes and serial lines, which hold datagrams end to end.
package file

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/par3cast/par3cast/internal/link"
	"github.com/par3cast/par3cast/internal/link/seal"
	"github.com/par3cast/par3cast/packetio"
)

// Stdio is the name of standard input or output.
const Stdio = "-"

// A Receiver is a link.Receiver that yields each packet of a file as a datagram, or
// each sealed datagram.
type Receiver struct {
	// A goroutine does the reading, since nothing can interrupt a read of
	// standard input or the opening of a named pipe.
	batches chan []link.Datagram
	closed  chan struct{}
	err     error // set before batches is closed
}

// NewReceiver returns a link that reads the named file.
func NewReceiver(name string) (*Receiver, error) {
	if name != Stdio {
		info, err := os.Stat(name)
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, fmt.Errorf("%q is a directory, not a file", name)
		}
	}
	return start(func(r *Receiver) error { return r.read(name) }), nil
}

func start(read func(*Receiver) error) *Receiver {
	r := &Receiver{batches: make(chan []link.Datagram), closed: make(chan struct{})}
	go func() {
		defer close(r.batches)
		r.err = read(r)
	}()
	return r
}

func (r *Receiver) read(name string) error {
	if name == Stdio {
		return r.scan(os.Stdin, false)
	}
	f, err := os.OpenFile(name, os.O_RDONLY|noControl, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := makeRaw(f); err != nil {
		return err
	}
	return r.scan(f, isTerminal(f))
}

// scan returns io.EOF once it has handed on all that there is.
func (r *Receiver) scan(from io.Reader, isLine bool) error {
	in := &batcher{batches: r.batches, closed: r.closed, from: from}
	buffered := bufio.NewReader(in)
	largest := link.MaxMTU
	if isLine {
		largest = LineMTU
		awaitMagic(buffered)
	}
	_, _ = buffered.Peek(1) // the scanner meets any error again
	start, _ := buffered.Peek(buffered.Buffered())
	scan := scanPackets
	if seal.IsSealed(start) {
		scan = scanSealed
	}

	scanning := scan(buffered, largest, in.add)
	flushing := in.flush() // what came before an error is good
	switch {
	case scanning != nil:
		return scanning
	case flushing != nil:
		return flushing
	}
	return io.EOF
}

func scanPackets(from io.Reader, largest int, add func([]byte)) error {
	s := packetio.NewScanner(from)
	s.MaxSize = largest
	for s.Scan() {
		add(s.Packet().Bytes())
	}
	return s.Err()
}

func scanSealed(from io.Reader, largest int, add func([]byte)) error {
	const datagramsARead = 4
	s := bufio.NewScanner(from)
	s.Buffer(make([]byte, datagramsARead*link.MaxMTU), 0)
	s.Split(func(data []byte, atEOF bool) (int, []byte, error) { return seal.Split(data, atEOF, largest) })
	for s.Scan() {
		add(s.Bytes())
	}
	return s.Err()
}

// A batcher hands on the packets found so far before each read, which may block.
type batcher struct {
	batches chan<- []link.Datagram
	closed  <-chan struct{}

	from  io.Reader
	batch []link.Datagram
	// The batches take turns in two buffers: one is filled while the other is in use.
	data, spare []byte
}

func (b *batcher) add(packet []byte) {
	b.data = append(b.data, packet...)
	b.batch = append(b.batch, link.Datagram{Data: b.data[len(b.data)-len(packet):]})
}

func (b *batcher) Read(p []byte) (int, error) {
	if err := b.flush(); err != nil {
		return 0, err
	}
	return b.from.Read(p)
}

func (b *batcher) flush() error {
	select {
	case b.batches <- b.batch:
		b.batch = nil
		b.data, b.spare = b.spare[:0], b.data
		return nil
	case <-b.closed:
		return net.ErrClosed
	}
}

// Receive implements link.Receiver.
func (r *Receiver) Receive() ([]link.Datagram, error) {
	for {
		select {
		case batch, ok := <-r.batches:
			if !ok {
				return nil, r.err
			}
			if len(batch) > 0 {
				return batch, nil
			}
		case <-r.closed:
			return nil, net.ErrClosed
		}
	}
}

// Reply implements link.Receiver.
func (r *Receiver) Reply(net.Addr, []byte) error { return errors.ErrUnsupported }

// Drops implements link.Receiver. A file waits for its reader.
func (r *Receiver) Drops() uint64 { return 0 }

// Close implements link.Receiver.
func (r *Receiver) Close() error {
	close(r.closed)
	return nil
}
