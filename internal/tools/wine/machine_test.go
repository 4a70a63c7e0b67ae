//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// patience bounds each command, and each wait for one.
const patience = time.Minute

// A machine is a directory in which commands run: par3send.exe under wine, and par3send natively.
type machine struct {
	t   *testing.T
	bin string
	dir string
}

func newMachine(t *testing.T) *machine {
	bin := os.Getenv(commandsVariable)
	if bin == "" {
		t.Skip("make test-windows runs this")
	}
	return &machine{t: t, bin: bin, dir: t.TempDir()}
}

func (m *machine) must(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

func (m *machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m *machine) write(name string, content []byte) {
	m.t.Helper()
	m.must(os.MkdirAll(filepath.Dir(m.path(name)), 0o777))
	m.must(os.WriteFile(m.path(name), content, 0o666))
}

func (m *machine) has(name string) bool {
	_, err := os.Lstat(m.path(name))
	return err == nil
}

// writeTree fills "tree" with what Windows can hold, and returns the content of its files.
func (m *machine) writeTree() map[string]string {
	tree := testtree.ForWindows(testtree.Small(40))
	tree["large"] = testtree.File(1, 2<<20)
	tree[strings.Repeat("a long name/", 30)+"beyond MAX_PATH"] = &fstest.MapFile{Data: []byte("deep"), Mode: 0o644}
	m.must(testtree.Write(m.path("tree"), tree))
	return m.contents("tree")
}

func (m *machine) contents(dir string) map[string]string {
	m.t.Helper()
	files := map[string]string{}
	fsys := os.DirFS(m.path(dir))
	m.must(fs.WalkDir(fsys, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(fsys, name)
		files[name] = string(content)
		return err
	}))
	return files
}

// expect fails unless dir has exactly these files.
func (m *machine) expect(dir string, want map[string]string) {
	m.t.Helper()
	got := m.contents(dir)
	for name, content := range want {
		if arrived, ok := got[name]; !ok || arrived != content {
			m.t.Errorf("%s/%s is missing or wrong", dir, name)
		}
		delete(got, name)
	}
	for name := range got {
		m.t.Errorf("%s/%s should not be there", dir, name)
	}
}

// A process is a command that was started with --json.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdout output
	stderr output
}

// output can be read while it is written.
type output struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.text.String()
}

// start runs a line of words, such as "par3send.exe a --to file:b".
func (m *machine) start(line string) *process { return m.startWithInput(line, nil) }

func (m *machine) startWithInput(line string, input []byte) *process {
	m.t.Helper()
	words := append(strings.Fields(line), "--json")
	words[0] = filepath.Join(m.bin, words[0])
	if filepath.Ext(words[0]) == ".exe" {
		words = append([]string{"wine"}, words...)
	}
	ctx, cancel := context.WithTimeout(m.t.Context(), patience)
	p := &process{t: m.t, cmd: exec.CommandContext(ctx, words[0], words[1:]...)}
	p.cmd.Dir = m.dir
	p.cmd.Stdin = bytes.NewReader(input)
	p.cmd.Stdout = &p.stdout
	p.cmd.Stderr = &p.stderr
	p.cmd.WaitDelay = time.Second
	m.must(p.cmd.Start())
	m.t.Cleanup(func() {
		cancel()
		_ = p.cmd.Wait() // most have been waited for
		if m.t.Failed() {
			m.t.Logf("%s:\n%.3000s%.3000s", line, &p.stdout, &p.stderr)
		}
	})
	return p
}

// run fails unless a command succeeds.
func (m *machine) run(line string) *process {
	m.t.Helper()
	return m.start(line).exits(0)
}

func (p *process) exits(code int) *process {
	p.t.Helper()
	err := p.cmd.Wait()
	if _, isExit := errors.AsType[*exec.ExitError](err); err != nil && !isExit || p.cmd.ProcessState.ExitCode() != code {
		p.t.Fatalf("%s: %v, want exit code %d", p.cmd, err, code)
	}
	return p
}

// interrupt is Ctrl-C.
func (p *process) interrupt() {
	p.t.Helper()
	if err := p.cmd.Process.Signal(os.Interrupt); err != nil {
		p.t.Fatal(err)
	}
	p.exits(0)
}

// An event has those fields of --json that the tests look at.
type event struct {
	Event, URL, Set, Path, Ticket, Message string

	Repaired int `json:"blocks_repaired"`
}

func (p *process) events(kind string) (events []event) {
	for line := range strings.Lines(p.stdout.String()) {
		var e event
		if err := json.Unmarshal([]byte(line), &e); err == nil && e.Event == kind {
			events = append(events, e)
		}
	}
	return events
}

// await returns the first event of a kind.
func (p *process) await(kind string) event {
	p.t.Helper()
	eventually(p.t, "the event "+kind, func() bool { return len(p.events(kind)) > 0 })
	return p.events(kind)[0]
}

func eventually(t *testing.T, what string, hasHappened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !hasHappened(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}
