// Package backlog puts a queue between a program and the reader of its output, so
// that the program never waits for the reader.
//
// Lines wait in memory, then in a temporary file. When that is full too, new
// lines are dropped and counted, and a notice takes their place.
package backlog

import (
	"bytes"
	"context"
	"io"
	"sync"
	"time"
)

const (
	defaultMemory = 4 << 20
	defaultDisk   = 256 << 20 // about two million events

	// chunkSize is the most that one write takes. A Linux pipe takes that much
	// whole or not at all, so a reader that is given up on has no half line.
	chunkSize = 4096
)

// Options are the settings of a [Queue].
type Options struct {
	// Memory and Disk bound the bytes that wait there. The defaults are 4 MiB and 256 MiB.
	Memory, Disk int
	// Gap words the line that stands in the place of dropped ones.
	Gap func(dropped int) string
	// Redraw, if set, is called after [Queue.Invalidate], by the goroutine that writes.
	Redraw func()
}

// A Queue hands lines to a writer, in order and from a goroutine of its own.
type Queue struct {
	to      io.Writer
	options Options

	mu      sync.Mutex
	front   bytes.Buffer  // the oldest bytes
	spill   spill         // those behind them
	lines   int           // that are not written yet
	gap     int           // lines dropped since the last notice
	lost    int           // lines dropped, or refused by the writer, in all
	stale   bool          // a Redraw is owed
	writing time.Time     // when the write under way began
	idle    chan struct{} // closed when the goroutine ends; nil while none runs
}

// New returns an empty queue.
func New(to io.Writer, options Options) *Queue {
	if options.Memory == 0 {
		options.Memory = defaultMemory
	}
	if options.Disk == 0 {
		options.Disk = defaultDisk
	}
	return &Queue{to: to, options: options, spill: spill{capacity: options.Disk}}
}

// Add queues whole lines, or drops them if there is no room. It never waits for the reader.
func (q *Queue) Add(text string) (dropped bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer q.start()
	lines := []byte(text)
	if err := q.push(append(q.notice(), lines...)); err != nil {
		q.gap += countLines(lines)
		q.lost += countLines(lines)
		return true
	}
	q.gap = 0
	return false
}

// Throttle waits until the memory is at most half full, or ctx ends. A caller that
// can afford to wait does so before each Add, and loses nothing.
func (q *Queue) Throttle(ctx context.Context) {
	q.mu.Lock()
	idle := q.idle
	waiting := q.front.Len() + q.spill.size
	q.mu.Unlock()
	if waiting > q.options.Memory/2 {
		select {
		case <-idle:
		case <-ctx.Done():
		}
	}
}

// Invalidate asks for a Redraw. One serves all requests that came before it.
func (q *Queue) Invalidate() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.stale = true
	q.start()
}

// Idle reports whether the writer has taken everything.
func (q *Queue) Idle() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.idle == nil
}

// Unwritten counts the lines that were lost, and those that still wait.
func (q *Queue) Unwritten() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.lost + q.lines
}

// Drain waits until the queue is idle. It gives up when ctx ends, or when the
// writer has taken nothing for patience, counted from since at the earliest.
func (q *Queue) Drain(ctx context.Context, since time.Time, patience time.Duration) {
	for ctx.Err() == nil {
		q.mu.Lock()
		idle := q.idle
		stalled := min(time.Since(q.writing), time.Since(since))
		q.mu.Unlock()
		if idle == nil || stalled >= patience {
			return
		}
		select {
		case <-idle:
		case <-time.After(patience - stalled):
		case <-ctx.Done():
		}
	}
}

func (q *Queue) notice() []byte {
	if q.gap == 0 {
		return nil
	}
	return []byte(q.options.Gap(q.gap))
}

func (q *Queue) push(lines []byte) error {
	if q.spill.size == 0 && q.front.Len()+len(lines) <= q.options.Memory {
		q.front.Write(lines)
	} else if err := q.spill.push(lines); err != nil {
		return err
	}
	q.lines += countLines(lines)
	return nil
}

func (q *Queue) start() {
	if q.idle == nil {
		q.idle = make(chan struct{})
		q.writing = time.Now()
		go q.pump()
	}
}

// pump writes until nothing is left. It goes on after an error, since a disk may
// get room again, and a named pipe a new reader.
func (q *Queue) pump() {
	q.mu.Lock()
	defer q.mu.Unlock()
	var buffer [chunkSize]byte
	for {
		chunk := q.take(buffer[:])
		redraw := q.stale && q.options.Redraw != nil
		if len(chunk) == 0 && !redraw {
			break
		}
		q.stale = false
		q.writing = time.Now()

		q.mu.Unlock()
		written := q.write(chunk, redraw)
		q.mu.Lock()

		q.lines -= countLines(chunk)
		q.lost += countLines(chunk[written:])
	}
	q.lost += q.lines // any that the temporary file did not give back
	q.lines = 0
	close(q.idle)
	q.idle = nil
}

func (q *Queue) write(chunk []byte, redraw bool) (written int) {
	if redraw {
		q.options.Redraw()
	}
	if len(chunk) > 0 {
		written, _ = q.to.Write(chunk) // the count tells what was lost
	}
	return written
}

// take moves the oldest lines into buffer: as many as fit, or the start of a long one.
func (q *Queue) take(buffer []byte) []byte {
	if q.front.Len() < len(buffer) {
		q.spill.moveTo(&q.front)
	}
	if q.front.Len() == 0 && q.gap > 0 {
		notice := q.notice()
		q.front.Write(notice)
		q.lines += countLines(notice)
		q.gap = 0
	}
	chunk := buffer[:copy(buffer, q.front.Bytes())]
	if end := bytes.LastIndexByte(chunk, '\n'); end >= 0 {
		chunk = chunk[:end+1]
	}
	q.front.Next(len(chunk))
	return chunk
}

func countLines(text []byte) int { return bytes.Count(text, []byte{'\n'}) }
