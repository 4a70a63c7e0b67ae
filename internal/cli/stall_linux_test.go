package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// A workplace runs the commands in a directory of their own, for a minute at most.
type workplace struct {
	t   *testing.T
	ctx context.Context
	dir string
}

func newWorkplace(t *testing.T) workplace {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	w := workplace{t: t, ctx: ctx, dir: t.TempDir()}
	w.check(os.WriteFile(w.path("data"), testtree.Bytes(1, 200_000), 0o600))
	return w
}

func (w workplace) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w workplace) path(name string) string { return filepath.Join(w.dir, name) }

func (w workplace) start(stdout, stderr *os.File, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(w.ctx, program, args...)
	cmd.Dir = w.dir
	cmd.Env = append(os.Environ(), "TERM=xterm", exitAtOnce)
	cmd.Stdout = stdout
	cmd.Stderr = stderr
	w.check(cmd.Start())
	return cmd
}

func (w workplace) send(args ...string) {
	log := w.file("sender")
	w.check(w.start(log, log, "par3send", args...).Wait())
}

// stop sends SIGTERM, and expects an exit with this code.
func (w workplace) stop(cmd *exec.Cmd, code int) {
	w.t.Helper()
	w.check(cmd.Process.Signal(syscall.SIGTERM))
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != code {
		w.t.Errorf("it ended with %v, not with exit code %d", err, code)
	}
}

// await waits until a file matches a pattern, and returns the match.
func (w workplace) await(name, pattern string) string {
	w.t.Helper()
	for {
		text, _ := os.ReadFile(w.path(name))
		if match := regexp.MustCompile(pattern).Find(text); match != nil {
			return string(match)
		}
		if w.ctx.Err() != nil {
			w.t.Fatalf("%s never matched %s: %.2000q", name, pattern, text)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (w workplace) keep(f *os.File, err error) *os.File {
	w.check(err)
	w.t.Cleanup(func() { _ = f.Close() })
	return f
}

func (w workplace) file(name string) *os.File { return w.keep(os.Create(w.path(name))) }

// fullPipe returns a pipe that takes nothing more until it is read.
func (w workplace) fullPipe() (reading, writing *os.File) {
	reading, writing, err := os.Pipe()
	w.keep(reading, err)
	w.keep(writing, err)
	size, err := unix.FcntlInt(writing.Fd(), unix.F_GETPIPE_SZ, 0)
	w.check(err)
	_, err = writing.Write(bytes.Repeat([]byte{'\n'}, size))
	w.check(err)
	return reading, writing
}

// terminal returns a pseudo-terminal. What it shows goes to the file "screen".
func (w workplace) terminal() (master, slave *os.File) {
	master, slave = w.pseudoTerminal()
	screen := w.file("screen")
	go func() { _, _ = io.Copy(screen, master) }()
	return master, slave
}

func (w workplace) pseudoTerminal() (master, slave *os.File) {
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		w.t.Skipf("there are no terminals here: %v", err)
	}
	master = w.keep(os.NewFile(uintptr(fd), "ptmx"), nil)
	w.check(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	w.check(unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: 120}))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	w.check(err)
	slave = w.keep(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))
	return master, slave
}

const (
	anyPort    = "udp://127.0.0.1:0"
	anyURL     = `udp://127\.0\.0\.1:\d+`
	xoff, xon  = "\x13", "\x11"
	twoAreDone = `(?s)"event":"complete".*"event":"complete"`
)

// sendTwice makes two transfers, each long enough for progress to be shown.
func (w workplace) sendTwice(url string) {
	for _, name := range []string{"one", "two"} {
		w.check(os.WriteFile(w.path(name), testtree.Bytes(int(name[0]), 100_000), 0o600))
		w.send(name, "--to", url, "--rate", "3M", "--outage", "0")
	}
}

func TestUnreadEventsHoldUpNothing(t *testing.T) {
	w := newWorkplace(t)
	_, unread := w.fullPipe()
	receiver := w.start(unread, w.file("said"), "par3recv", "--listen", anyPort, "--out", "in", "--json", "--exec", "printf ran")
	w.sendTwice(w.await("said", anyURL))
	w.await("said", `(?s)received "one".*\nran\n.*ran\n`)
	w.stop(receiver, exitDone)
	w.await("said", "standard output did not take 5 events")
}

func TestUnreadMessagesHoldUpNothing(t *testing.T) {
	testtree.SkipIfShort(t)
	w := newWorkplace(t)
	_, unread := w.fullPipe()
	const chatty = "head -c 300000 /dev/zero; echo ran >>ran"
	receiver := w.start(w.file("events"), unread, "par3recv", "--listen", anyPort, "--out", "in", "--json", "--exec", chatty)
	w.sendTwice(w.await("events", anyURL))
	w.await("events", twoAreDone)
	w.await("ran", "ran\nran\n")
	w.stop(receiver, exitDone)
}

func TestExitWaitsForAReaderThatComesLate(t *testing.T) {
	w := newWorkplace(t)
	w.send("data", "--to", "file:wire")
	reading, writing := w.fullPipe()
	receiver := w.start(writing, w.file("said"), "par3recv", "--listen", "file:wire", "--out", "in", "--json", "--once")
	w.check(writing.Close())
	w.await("said", "received")
	events, err := io.ReadAll(reading)
	w.check(errors.Join(err, receiver.Wait()))
	if !regexp.MustCompile(`^\n+{"event":"listening".*\n{"event":"file".*\n{"event":"complete".*\n$`).Match(events) {
		t.Errorf("got %s", bytes.TrimSpace(events))
	}
}

func TestTerminalThatStopsOrGoesHoldsUpNothing(t *testing.T) {
	t.Parallel()
	for _, fate := range []string{"stops", "resumes", "goes"} {
		t.Run(fate, func(t *testing.T) {
			w := newWorkplace(t)
			master, slave := w.terminal()
			receiver := w.start(w.file("events"), slave, "par3recv", "--listen", anyPort, "--out", "in", "--json")
			url := w.await("screen", anyURL)
			// This transfer keeps a bar on the screen throughout.
			slow := w.start(w.file("slow"), w.file("slow"), "par3send", "data", "--to", url, "--rate", "50k", "--outage", "0")
			w.await("screen", `data.*\[.*\].*% of`)
			if fate == "goes" {
				w.check(master.Close())
			} else {
				_, err := master.WriteString(xoff)
				w.check(err)
			}
			w.sendTwice(url)
			w.await("events", twoAreDone)
			if fate == "resumes" {
				_, err := master.WriteString(xon)
				w.check(err)
				w.await("screen", `(?s)received "one".*received "two"`)
			}
			w.stop(receiver, exitDone)
			w.stop(slow, exitFailed)
		})
	}
}

func TestSenderWorksWithNothingRead(t *testing.T) {
	w := newWorkplace(t)
	receiver := w.start(w.file("events"), w.file("said"), "par3recv", "--listen", anyPort, "--out", "in", "--json")
	url := w.await("events", anyURL)
	_, stdout := w.fullPipe()
	_, stderr := w.fullPipe()
	sender := w.start(stdout, stderr, "par3send", "data", "--to", url, "--json", "--rounds", "0", "--rate", "10M", "--outage", "0")
	w.await("events", `"event":"complete"`)
	w.stop(sender, exitDone)
	w.stop(receiver, exitDone)
}

func TestSignalEndsAReceiverWhoseDataIsUnread(t *testing.T) {
	testtree.SkipIfShort(t)
	w := newWorkplace(t)
	w.send("data", "--to", "file:wire")
	reading, writing, err := os.Pipe()
	w.keep(reading, err)
	receiver := w.start(w.keep(writing, err), w.file("said"), "par3recv", "--listen", "file:wire", "--out", "-")
	_, err = reading.Read(make([]byte, 1)) // the rest does not fit the pipe
	w.check(err)
	w.stop(receiver, exitFailed)
	w.await("said", "interrupted")
}
