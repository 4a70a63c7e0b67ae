// Package console writes what a command has to say: messages and progress for
// people on standard error, and events for programs on standard output.
//
// Each stream has a [backlog.Queue], so a reader that stalls holds up neither the
// work nor the other stream. Only a command's result waits for its reader.
package console

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/par3cast/par3cast/internal/cli/backlog"
	"github.com/par3cast/par3cast/internal/units"
)

// How long [Console.Close] waits for readers.
const (
	// patience is for one that takes nothing. It may be busy with what it has, but
	// a script that waits for our exit must get on in the end.
	patience = time.Minute
	// After a signal, a reader must keep taking, and be done well before a service
	// manager resorts to killing.
	patienceAfterSignal = 2 * time.Second
	longestAfterSignal  = 30 * time.Second
)

// A Console is a command's standard output and error. Any goroutine may call it.
type Console struct {
	// JSON turns events on. DataOnStdout moves them to standard error, where they
	// take the place of the messages. Both are set before the first output.
	JSON, DataOnStdout bool
	// NamesDestinations is for a sender that has several, whose progress would look alike.
	NamesDestinations bool

	program        string
	signalled      context.Context
	stdout, stderr *backlog.Queue // one queue, if both lead to the same place
	meters         meters
	rooms          rooms
	showsBars      bool

	mu        sync.Mutex // also keeps events in the order of their times
	hasResult bool
	dropping  bool // events were dropped, and that has been said
}

// New returns the console of a program. The context ends when it is told to stop.
func New(signalled context.Context, program string, stdout, stderr io.Writer) *Console {
	c := &Console{program: program, signalled: signalled, meters: meters{all: map[meterKey]meter{}}}
	c.rooms.all = map[string]*room{}
	messages := backlog.Options{Gap: c.gapInMessages}
	shared := isSameFile(stdout, stderr)
	if isTerminal(stderr) {
		screen := &screen{terminal: stderr, meters: &c.meters, rooms: &c.rooms, bars: map[meterKey]*bar{}}
		stderr = screen
		messages.Redraw = screen.redraw
		c.showsBars = true
	}
	c.stderr = backlog.New(stderr, messages)
	c.stdout = c.stderr
	if !shared {
		c.stdout = backlog.New(stdout, backlog.Options{Gap: gapInEvents})
	}
	return c
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb"
}

func isSameFile(a, b io.Writer) bool {
	var infos []os.FileInfo
	for _, w := range []io.Writer{a, b} {
		file, ok := w.(*os.File)
		if !ok {
			return false
		}
		info, err := file.Stat()
		if err != nil {
			return false
		}
		infos = append(infos, info)
	}
	// Windows has no identity for pipes and consoles, and takes them all for one.
	return os.SameFile(infos[0], infos[1]) && runtime.GOOS != "windows"
}

func (c *Console) eventsOnly() bool { return c.JSON && c.DataOnStdout }

// Say writes a message, escaped so that no text from the wire can steer a terminal.
func (c *Console) Say(message string) {
	if !c.eventsOnly() {
		c.stderr.Add(c.format(message))
	}
}

// Sayf is Say with a format.
func (c *Console) Sayf(format string, args ...any) { c.Say(fmt.Sprintf(format, args...)) }

func (c *Console) format(message string) string {
	var lines strings.Builder
	for line := range strings.SplitSeq(message, "\n") {
		fmt.Fprintf(&lines, "%s: %s\n", c.program, escape(line))
	}
	return lines.String()
}

// Relay passes a line from another program on to standard error, as it is.
func (c *Console) Relay(line string) { c.stderr.Add(line) }

// Record writes an event with the present time, if JSON is on.
func (c *Console) Record(e Event) {
	if !c.JSON {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	line := encode(e, time.Now())
	if c.DataOnStdout {
		c.stderr.Add(line)
		return
	}
	dropped := c.stdout.Add(line)
	if dropped && !c.dropping {
		c.dropping = true
		c.Say("warning: standard output is not being read, and events are dropped for want of room")
	}
}

// Result writes a part of what a command was run for: as an event if JSON is on,
// or else as lines of text. It waits for the reader, until a signal.
func (c *Console) Result(e Event, lines ...string) {
	c.awaitReader()
	if c.JSON {
		c.Record(e)
		return
	}
	for _, line := range lines {
		c.stdout.Add(escape(line) + "\n")
	}
}

// Write puts text of our own, such as the help, on standard output as a result.
func (c *Console) Write(text []byte) (int, error) {
	c.awaitReader()
	c.stdout.Add(string(text))
	return len(text), nil
}

func (c *Console) awaitReader() {
	c.mu.Lock()
	c.hasResult = true
	c.mu.Unlock()
	c.stdout.Throttle(c.signalled)
}

// Close gives the readers time to take what waits, and says what they did not get.
func (c *Console) Close() {
	c.meters.clear()
	c.stderr.Invalidate()
	c.mu.Lock()
	hasResult := c.hasResult
	c.mu.Unlock()

	start := time.Now()
	stdoutEnd, cancel := after(c.signalled, longestAfterSignal)
	defer cancel()
	// Standard error gets a moment more, to tell about standard output.
	stderrEnd, cancel := after(stdoutEnd, patienceAfterSignal)
	defer cancel()

	if hasResult { // a pager may take any time
		c.stdout.Drain(c.signalled, start, math.MaxInt64)
	}
	c.stdout.Drain(c.signalled, start, patience)
	c.stdout.Drain(stdoutEnd, start, patienceAfterSignal)
	if n := c.stdout.Unwritten(); n > 0 && !hasResult && c.stdout != c.stderr {
		c.Sayf("warning: standard output did not take %s", units.Count(int64(n), "event"))
	}
	c.stderr.Drain(c.signalled, start, patience)
	c.stderr.Drain(stderrEnd, start, patienceAfterSignal)
}

// after returns a context that ends a while after another has.
func after(ctx context.Context, delay time.Duration) (context.Context, context.CancelFunc) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(delay, cancel) })
	return later, func() {
		stop()
		cancel()
	}
}

func (c *Console) gapInMessages(dropped int) string {
	if c.eventsOnly() || c.JSON && c.stdout == c.stderr {
		return gapInEvents(dropped)
	}
	return c.format("warning: " + describeGap(dropped))
}

func gapInEvents(dropped int) string {
	return encode(gapEvent{Message: describeGap(dropped), Dropped: dropped}, time.Now())
}

func describeGap(dropped int) string {
	return fmt.Sprintf("dropped %s here, for which the reader was too far behind", units.Count(int64(dropped), "line"))
}

// A gapEvent stands in the place of events that were dropped.
type gapEvent struct {
	Message string `json:"message"`
	Dropped int    `json:"dropped"`
}

func (gapEvent) Kind() string { return "warning" }
