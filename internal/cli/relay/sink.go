package relay

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/transport"
)

// A Sink passes messages on. One goroutine uses it at a time.
type Sink interface {
	// Put fails only if no further message can be passed on.
	Put(transport.Message) error
	// Close fails if a message that Put took was not passed on.
	Close() error
}

const (
	// longestWrite is the bytes at which lines no longer wait for others.
	longestWrite = 64 << 10
	// lastPatience is how long the last lines wait for their reader after a signal.
	lastPatience = 3 * time.Second
)

type lineSink struct {
	ctx context.Context
	to  io.Writer

	lines    []byte
	messages int64 // in lines
	failure  error
}

// WriteLines makes one line of each message. It waits for their reader until ctx ends.
func WriteLines(ctx context.Context, w io.Writer) Sink { return &lineSink{ctx: ctx, to: w} }

func (s *lineSink) Put(m transport.Message) error {
	line := bytes.TrimSuffix(m.Data, []byte("\n"))
	s.lines = append(s.lines, bytes.ReplaceAll(line, []byte("\n"), []byte(`\n`))...)
	s.lines = append(s.lines, '\n')
	s.messages++
	if m.More && len(s.lines) < longestWrite {
		return nil
	}
	return s.Close()
}

// Close writes the lines that wait.
func (s *lineSink) Close() error {
	if s.failure == nil && s.messages > 0 {
		s.failure = s.write()
		s.lines = nil // a write that was left behind still has them
		s.messages = 0
	}
	return s.failure
}

// write uses a goroutine, since nothing can interrupt a write to standard output.
func (s *lineSink) write() error {
	lines := s.lines
	written := make(chan error, 1)
	go func() {
		_, err := s.to.Write(lines)
		if err != nil {
			err = fmt.Errorf("cannot write the messages: %w", err)
		}
		written <- err
	}()
	select {
	case err := <-written:
		return err
	case <-s.ctx.Done():
	}
	select {
	case err := <-written:
		return err
	case <-time.After(lastPatience):
		return fmt.Errorf("the reader of standard output has not taken the last %s", units.Count(s.messages, "message"))
	}
}
