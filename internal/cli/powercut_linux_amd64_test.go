package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// A cutSite is a directory in which commands run under a [diskModel].
type cutSite struct {
	t      *testing.T
	dir    string
	roots  []string
	serial int // of the last mark

	// interfere sees each call before the model does.
	interfere func(*call)
}

// outbox is the watched folder.
const outbox = "outbox"

func newCutSite(t *testing.T) *cutSite {
	t.Parallel()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	s := &cutSite{t: t, dir: dir, roots: []string{dir}, interfere: func(*call) {}}
	s.must(err)
	return s
}

func (s *cutSite) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *cutSite) path(name string) string { return filepath.Join(s.dir, name) }

// write makes files of marked payload, with the given sizes.
func (s *cutSite) write(dir string, sizes map[string]int) {
	tree := fstest.MapFS{}
	for name, size := range sizes {
		tree[name] = &fstest.MapFile{Data: marked(&s.serial, size), Mode: 0o644, ModTime: time.Unix(1e9, 0)}
	}
	s.must(testtree.Write(s.path(dir), tree))
}

// prepare runs a command that is not under test.
func (s *cutSite) prepare(line string) {
	s.t.Helper()
	if said, err := commandIn(s.dir, line).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", line, err, said)
	}
}

// run fails on any fault that the model finds, or unless the model saw the given events.
func (s *cutSite) run(cmd *exec.Cmd, code int, events ...string) {
	s.t.Helper()
	model := newDiskModel(s.path(outbox), s.roots)
	status := trace(s.t, cmd, func(c *call) {
		s.interfere(c)
		if c.errno == 0 && !c.kill {
			model.observe(c)
		}
	})
	if status.ExitStatus() != code {
		s.t.Fatalf("%v: exit code %d, want %d", cmd.Args, status.ExitStatus(), code)
	}
	if status.Exited() {
		model.checkResults()
	}
	slices.Sort(model.faults)
	for _, fault := range slices.Compact(model.faults) {
		s.t.Error(fault)
	}
	for _, event := range events {
		if model.seen[event] == 0 {
			s.t.Errorf("%v: the test did not reach a %s", cmd.Args, event)
		}
	}
}

func (s *cutSite) succeed(line string, events ...string) {
	s.t.Helper()
	s.run(commandIn(s.dir, line), 0, events...)
}

func (s *cutSite) expectTreeIn(out string) {
	s.t.Helper()
	s.must(testtree.Diff(os.DirFS(s.path("tree")), os.DirFS(s.path(out+"/tree"))))
}

var fewFiles = map[string]int{"a": 5000, "dir/b": 3000, "dir/deep/c": 20_000}

func TestPowerCutInAFewFiles(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", fewFiles)
	s.must(os.Symlink("a", s.path("tree/link")))
	s.prepare("par3send keygen sender")
	s.prepare("par3send tree --to file:wire --identity sender.key")
	s.succeed("par3recv --listen file:wire --out new/out --trust sender.pub", "delete")
	s.expectTreeIn("new/out")

	// Now the times are appended to, and a file is replaced.
	s.write("later/tree", map[string]int{"a": 6000})
	s.prepare("par3send later/tree --to file:wire --identity sender.key")
	s.succeed("par3recv --listen file:wire --out new/out --trust sender.pub --existing replace", "delete")
}

func TestPowerCutInManyFiles(t *testing.T) {
	s := newCutSite(t)
	sizes := map[string]int{}
	for i := range 40 {
		sizes[fmt.Sprintf("d%d/f%d", i%20, i)] = 2000
	}
	s.write("tree", sizes)
	s.prepare("par3send tree --to file:wire")
	s.succeed("par3recv --listen file:wire --out out", "delete")
	s.expectTreeIn("out")
}

// Files that an earlier process named may not be synced yet.
func TestPowerCutAfterFilesWereFoundInPlace(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", fewFiles)
	s.prepare("par3send tree --to file:wire")
	synced := map[string]bool{}
	s.must(os.CopyFS(s.path("out/tree"), os.DirFS(s.path("tree"))))
	trace(t, commandIn(s.dir, "par3recv --listen file:wire --out out"), func(c *call) {
		if c.number == unix.SYS_FSYNC {
			synced[c.file(0)] = true
		}
	})
	for name := range fewFiles {
		for path := s.path("out/tree/" + name); path != s.dir; path = filepath.Dir(path) {
			if !synced[path] {
				t.Errorf("%s was not synced", path)
			}
		}
	}
}

func TestPowerCutInLargeFiles(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 100 MB")
	}
	s := newCutSite(t)
	const step = staging.ReleaseStep
	s.write("tree", map[string]int{"a": 3000, "b": step + 5000, "c": step/2 + 100, "d": step/2 + 5000})
	s.prepare("par3send tree --to file:wire --redundancy 0% --mtu 9000")
	const receive = "par3recv --listen file:wire --out out"

	// The first run dies with a part on its way out, which the second takes back.
	punches := 0
	s.interfere = func(c *call) {
		if c.number == unix.SYS_FALLOCATE && strings.HasSuffix(c.file(0), ".blocks") {
			punches++
			c.kill = punches == 2
		}
	}
	s.run(commandIn(s.dir, receive), killed, "punch")
	s.interfere = func(*call) {}
	s.succeed(receive, "truncate", "punch")
	s.expectTreeIn("out")
}

// killed is the exit code of a process that a signal ended.
const killed = -1

func TestPowerCutInAMoveAcrossFileSystems(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", fewFiles)
	s.prepare("par3send tree --to file:wire")
	refused := 0
	s.interfere = func(c *call) { // as if another file system were mounted on out/tree
		isRename := c.number == unix.SYS_RENAMEAT || c.number == unix.SYS_RENAMEAT2
		if isRename && strings.Contains(c.pathAt(0), "/"+safefs.Staging+"/") && isResult(c.pathAt(2)) {
			c.errno = unix.EXDEV
			refused++
		}
	}
	s.succeed("par3recv --listen file:wire --out out", "delete")
	s.expectTreeIn("out")
	if refused < len(fewFiles) {
		t.Errorf("only %d renames were refused", refused)
	}
}

func TestPowerCutInASave(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", map[string]int{"a": 50_000})
	s.prepare("par3send tree --to file:short --redundancy 10% --impair loss=30%,seed=1")
	s.prepare("par3send tree --to file:wire --redundancy 50%")
	s.run(commandIn(s.dir, "par3recv --listen file:short --save saved"), exitIncomplete)
	s.succeed("par3recv --listen file:wire --save saved", "delete")
	s.succeed("par3recv --listen file:wire --save again", "delete")
}

func TestPowerCutInAnArchive(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", fewFiles)
	s.succeed("par3send create tree.par3 tree --redundancy 150%")
	s.must(os.RemoveAll(s.path("tree/dir")))
	s.must(os.Truncate(s.path("tree/a"), 4000))
	s.succeed("par3recv repair tree.par3")
}

// watch runs a watcher until it has finished, and then stops it.
func (s *cutSite) watch(afterSend string, finished func() bool, events ...string) {
	s.t.Helper()
	cmd := commandIn(s.dir, "par3send --watch "+outbox+" --settle 10ms --to file:wire --after-send "+afterSend)
	deadline := time.Now().Add(time.Minute)
	stopped := false
	others := s.interfere
	defer func() { s.interfere = others }()
	s.interfere = func(c *call) { // a watcher is never idle for long
		others(c)
		if !stopped && (finished() || time.Now().After(deadline)) {
			stopped = true
			s.must(cmd.Process.Signal(unix.SIGTERM))
		}
	}
	s.run(cmd, 0, events...)
	if !finished() {
		s.t.Error("the watcher did not finish")
	}
}

func (s *cutSite) outboxIsEmpty() bool {
	for name := range fewFiles {
		if _, err := os.Lstat(s.path(outbox + "/" + name)); !errors.Is(err, fs.ErrNotExist) {
			return false
		}
	}
	return true
}

func TestPowerCutInAWatcherThatDeletes(t *testing.T) {
	s := newCutSite(t)
	s.write(outbox, fewFiles)
	s.watch("delete", s.outboxIsEmpty, "delete")
}

func TestPowerCutInAWatcherThatKeeps(t *testing.T) {
	s := newCutSite(t)
	for _, name := range []string{"first", "second"} { // the list is made, and then appended to
		s.write(outbox, map[string]int{name: 1000})
		s.watch("keep", func() bool {
			list, _ := os.ReadFile(s.path(outbox + "/.par3cast/watch/sent"))
			return strings.Contains(string(list), name)
		})
	}
}

func TestPowerCutInAWatcherThatMoves(t *testing.T) {
	s := newCutSite(t)
	other := testtree.OtherFileSystem(t)
	s.roots = []string{s.path(outbox), other} // so the wire does not count as a copy
	s.write(outbox, fewFiles)
	s.must(os.Symlink("b", s.path(outbox+"/dir/link")))
	s.watch("move:"+other+"/sent", s.outboxIsEmpty, "delete")
}
