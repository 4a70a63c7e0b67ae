package cli

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func changesTree(c *call) bool {
	switch c.number {
	case unix.SYS_MKDIRAT, unix.SYS_SYMLINKAT, unix.SYS_LINKAT, unix.SYS_FCHMODAT, unix.SYS_FCHMODAT2, unix.SYS_UTIMENSAT:
		return true
	}
	return changesDisk(c)
}

// A faultyMirror has a tree, its state and its mirror in one directory.
type faultyMirror struct {
	*testing.T
	dir string
}

func newFaultyMirror(t *testing.T) faultyMirror {
	t.Parallel()
	m := faultyMirror{T: t, dir: testtree.QuickDir(t)}
	m.must(os.Mkdir(m.path("tree"), 0o755))
	m.must(os.WriteFile(m.path("nothing"), nil, 0o644))
	return m
}

func (m faultyMirror) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m faultyMirror) path(name string) string { return filepath.Join(m.dir, name) }

func (m faultyMirror) run(line string) (said string, code int) {
	cmd := commandIn(m.dir, line)
	output, _ := cmd.CombinedOutput()
	return string(output), cmd.ProcessState.ExitCode()
}

func (m faultyMirror) mustRun(line string) {
	m.Helper()
	if said, code := m.run(line); code != 0 {
		m.Fatalf("%s: exit %d\n%s", line, code, said)
	}
}

func (m faultyMirror) copy(from, to string) {
	m.must(os.RemoveAll(m.path(to)))
	m.must(exec.Command("cp", "-a", m.path(from), m.path(to)).Run())
}

const (
	sendUpdate    = "par3send tree --mirror state --last a0 --to file:wire"
	receiveUpdate = "par3recv --listen file:wire --out out --mirror"
	onlyRestart   = "par3recv --listen file:nothing --out out --mirror"
)

// TestAMirrorIsOldOrNewAfterAnyFault stops an update at each of its steps in turn.
func TestAMirrorIsOldOrNewAfterAnyFault(t *testing.T) {
	testtree.SkipIfShort(t)
	for fault, errno := range map[string]syscall.Errno{"kill": 0, "full": unix.ENOSPC} {
		t.Run(fault, func(t *testing.T) {
			m := newFaultyMirror(t)
			m.must(exec.Command("sh", "-c", `cd "$0"; mkdir to-file gone; seq 3000 | tee to-file/a gone/a edited >to-dir; seq 9 >moved`, m.path("tree")).Run())
			m.mustRun(sendUpdate)
			m.mustRun(receiveUpdate)
			m.copy("out", "before")
			m.must(exec.Command("sh", "-c", `cd "$0"; rm -r to-* gone; mkdir to-dir; mv moved to-dir; echo >>edited; echo >to-file; ln -s edited a0`, m.path("tree")).Run())
			m.mustRun(sendUpdate)

			var old int
			for n, reached := 1, true; reached; n++ {
				m.copy("before", "out")
				var code int
				reached, code = runWithFaultIn(t, commandIn(m.dir, receiveUpdate), changesTree, n, errno)
				if errno != 0 && code == 0 { // only an attribute may be lacking, after a warning
					m.must(testtree.DiffContent(m.path("tree"), m.path("out/tree")))
					continue
				}
				m.run(onlyRestart)
				if testtree.DiffExactly(m.path("before/tree"), m.path("out/tree")) == nil {
					old++
					m.mustRun(receiveUpdate)
				}
				if err := testtree.DiffExactly(m.path("tree"), m.path("out/tree")); err != nil {
					t.Fatalf("after fault %d: %v", n, err)
				}
				if !reached && (old == 0 || old > n-20) {
					t.Errorf("%d of %d faults left the old tree, which tests too little", old, n)
				}
			}
		})
	}
}

var sinceHint = regexp.MustCompile(`--since (\S+)`)

// TestMirrorsEndExactOrBehind has random nights, on which either end may be killed or the update lost.
func TestMirrorsEndExactOrBehind(t *testing.T) {
	testtree.SkipIfShort(t)
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newFaultyMirror(t)
			random := rand.New(rand.NewPCG(seed, 0))
			var behind int
			for night := range 20 {
				m.must(testtree.Mutate(m.path("tree"), random, 1+random.IntN(12)))
				switch random.IntN(5) {
				case 0: // whatever has left may arrive
					runWithFaultIn(t, commandIn(m.dir, sendUpdate), changesTree, 1+random.IntN(25), 0)
					m.run(receiveUpdate)
				case 1:
					m.mustRun(sendUpdate)
				case 2:
					m.mustRun(sendUpdate)
					runWithFaultIn(t, commandIn(m.dir, receiveUpdate), changesTree, 1+random.IntN(70), 0)
				default:
					m.mustRun(sendUpdate)
					if said, _ := m.run(receiveUpdate); testtree.DiffExactly(m.path("tree"), m.path("out/tree")) != nil {
						hints := sinceHint.FindAllStringSubmatch(said, -1)
						if hints == nil {
							t.Fatalf("night %d: the mirror is not exact, and not behind:\n%s", night, said)
						}
						behind++
						m.mustRun(sendUpdate + " --since " + hints[len(hints)-1][1])
						m.mustRun(receiveUpdate)
					}
					m.must(testtree.DiffExactly(m.path("tree"), m.path("out/tree")))
				}
			}
			if behind == 0 {
				t.Error("it was never behind, which tests too little")
			}
		})
	}
}
