// Package file makes links of files and pipes, which hold datagrams end to end.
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
	r := &Receiver{batches: make(chan []link.Datagram), closed: make(chan struct{})}
	go func() {
		defer close(r.batches)
		r.err = r.read(name)
	}()
	return r, nil
}

// read returns io.EOF once it has handed on the whole file.
func (r *Receiver) read(name string) (err error) {
	in := &batcher{batches: r.batches, closed: r.closed, file: os.Stdin}
	if name != Stdio {
		if in.file, err = os.Open(name); err != nil {
			return err
		}
		defer in.file.Close()
	}
	buffered := bufio.NewReader(in)
	_, _ = buffered.Peek(1) // the scanner meets any error again
	start, _ := buffered.Peek(buffered.Buffered())
	scan := scanPackets
	if seal.IsSealed(start) {
		scan = scanSealed
	}

	scanning := scan(buffered, in.add)
	flushing := in.flush() // what came before an error is good
	switch {
	case scanning != nil:
		return scanning
	case flushing != nil:
		return flushing
	}
	return io.EOF
}

func scanPackets(from io.Reader, add func([]byte)) error {
	s := packetio.NewScanner(from)
	s.MaxSize = link.MaxMTU
	for s.Scan() {
		add(s.Packet().Bytes())
	}
	return s.Err()
}

func scanSealed(from io.Reader, add func([]byte)) error {
	const datagramsARead = 4
	s := bufio.NewScanner(from)
	s.Buffer(make([]byte, datagramsARead*link.MaxMTU), 0)
	s.Split(seal.Split)
	for s.Scan() {
		add(s.Bytes())
	}
	return s.Err()
}

// A batcher hands on the packets found so far before each read, which may block.
type batcher struct {
	batches chan<- []link.Datagram
	closed  <-chan struct{}

	file  *os.File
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
	return b.file.Read(p)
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
