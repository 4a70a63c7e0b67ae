package file

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/par3cast/par3cast/internal/units"
)

const (
	// readerInterval is the time between looks at a pipe that keeps us waiting. A
	// write gets that long even after its context has ended, for a last word.
	readerInterval = 100 * time.Millisecond
	// slowReader is the wait that is worth a warning.
	slowReader = 10 * time.Second
)

// A reader is whoever should be at the other end of a pipe.
type reader struct {
	of        string
	patience  time.Duration
	onWarning func(message string) // nil once it has been called
}

// giveUp returns why to wait no longer, or nil.
func (r *reader) giveUp(ctx context.Context, waited time.Duration) error {
	if r.patience > 0 && waited >= r.patience {
		return fmt.Errorf("nothing has read from %q for %s", r.of, units.Duration(r.patience))
	}
	if r.onWarning != nil && waited >= slowReader {
		r.onWarning(fmt.Sprintf("nothing reads from %q, and what is meant for it waits", r.of))
		r.onWarning = nil
	}
	return ctx.Err()
}

// openPipe opens a named pipe once it has a reader. Not every system can write to the
// descriptor that finds that out.
func openPipe(ctx context.Context, r reader) (*os.File, error) {
	for start := time.Now(); ; time.Sleep(readerInterval) {
		probe, err := os.OpenFile(r.of, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			defer probe.Close()
			return os.OpenFile(r.of, os.O_WRONLY, 0)
		}
		if !errors.Is(err, syscall.ENXIO) {
			return nil, err
		}
		if err := r.giveUp(ctx, time.Since(start)); err != nil {
			return nil, err
		}
	}
}

// A pipe is any file but a regular one. A goroutine does each write, since nothing
// can interrupt one to standard output.
type pipe struct {
	to     io.Writer
	file   *os.File // the same, unless it is the caller's
	reader reader
	isDisk bool   // a block device, whose writes wait in the system's cache
	buffer []byte // that goroutine's
	stuck  error  // why a write was left behind
}

func (p *pipe) write(ctx context.Context, batch []byte) error {
	if p.stuck != nil {
		return p.stuck
	}
	p.buffer = append(p.buffer[:0], batch...)
	written := make(chan error, 1)
	go func() {
		_, err := bytes.NewReader(p.buffer).WriteTo(p.to) // which notices a short write
		written <- err
	}()
	for start := time.Now(); p.stuck == nil; {
		select {
		case err := <-written:
			return err
		case <-time.After(readerInterval):
			p.stuck = p.reader.giveUp(ctx, time.Since(start))
		}
	}
	return p.stuck
}
