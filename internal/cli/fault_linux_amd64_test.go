package cli

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// changesDisk reports whether a system call writes, syncs, renames or removes a file.
func changesDisk(c *call) bool {
	switch c.number {
	case unix.SYS_WRITE:
		info, err := os.Stat(c.descriptor(0))
		return err == nil && c.args[0] > uint64(unix.Stderr) && info.Mode().IsRegular() && c.file(0) != ""
	case unix.SYS_PWRITE64, unix.SYS_COPY_FILE_RANGE, unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE, unix.SYS_FSYNC, unix.SYS_SYNCFS,
		unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2, unix.SYS_UNLINKAT:
		return true
	}
	return false
}

// runWithFault traces a command. At its nth change to the disk, it kills it, or
// with an errno, has the call fail. It reports whether there were so many.
func runWithFault(t *testing.T, cmd *exec.Cmd, n int, errno syscall.Errno) (reached bool, code int) {
	return runWithFaultIn(t, cmd, changesDisk, n, errno)
}

// runWithFaultIn is runWithFault for the calls that count.
func runWithFaultIn(t *testing.T, cmd *exec.Cmd, counts func(*call) bool, n int, errno syscall.Errno) (reached bool, code int) {
	changes := 0
	status := trace(t, cmd, func(c *call) {
		if !counts(c) {
			return
		}
		changes++
		if changes == n {
			c.kill = errno == 0
			c.errno = errno
		}
	})
	return changes >= n, status.ExitStatus()
}

// What the faulty commands deliver, and what is in its place before.
var (
	freshTree = fstest.MapFS{"tree/a": testtree.File(1, 5000), "tree/dir/b": testtree.File(2, 300), "tree/new": testtree.File(3, 2000)}
	oldTree   = fstest.MapFS{"tree/a": testtree.File(4, 5000), "tree/dir/b": testtree.File(5, 10)}
)

// TestFaultAtEveryChangeToTheDisk kills a command, or fills its disk, at each
// write, sync, rename and removal in turn.
func TestFaultAtEveryChangeToTheDisk(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs some hundred commands")
	}
	t.Parallel()
	work := testtree.QuickDir(t)
	if err := testtree.Write(work, freshTree); err != nil {
		t.Fatal(err)
	}
	if err := commandIn(work, "par3send tree --to file:wire --loss 40% --impair loss=20%,seed=1").Run(); err != nil {
		t.Fatal(err)
	}
	for name, line := range map[string]string{
		"receive": "par3recv --listen file:wire --existing replace --save OUT.saved --out OUT",
		"repair":  "par3recv repair wire --base OUT",
	} {
		for fault, errno := range map[string]syscall.Errno{"kill": 0, "full": unix.ENOSPC} {
			t.Run(name+"/"+fault, func(t *testing.T) {
				t.Parallel()
				n := 1
				for tryFault(t, work, line, n, errno) {
					n++
				}
				if n < 10 {
					t.Errorf("only %d calls were seen", n)
				}
			})
		}
	}
}

// tryFault checks what one fault leaves, and that the command then succeeds.
func tryFault(t *testing.T, work, line string, n int, errno syscall.Errno) (reached bool) {
	out := filepath.Join(testtree.QuickDir(t), "out")
	line = strings.ReplaceAll(line, "OUT", out)
	if err := testtree.Write(out, oldTree); err != nil {
		t.Fatal(err)
	}
	reached, code := runWithFault(t, commandIn(work, line), n, errno)
	for name, file := range freshTree {
		got, err := os.ReadFile(filepath.Join(out, name))
		isOld := errors.Is(err, fs.ErrNotExist)
		if old := oldTree[name]; old != nil {
			isOld = bytes.Equal(got, old.Data)
		}
		if !bytes.Equal(got, file.Data) && (!isOld || code == 0) {
			t.Errorf("fault %d: exit %d, and %s has %d bytes", n, code, name, len(got))
		}
	}
	if errno != 0 && code != 0 && code != exitFailed {
		t.Errorf("fault %d: a full disk gave exit %d", n, code)
	}
	said, err := commandIn(work, line).CombinedOutput()
	if err := errors.Join(err, testtree.Diff(os.DirFS(work+"/tree"), os.DirFS(out+"/tree"))); err != nil {
		t.Errorf("after fault %d: %v\n%s", n, err, said)
	}
	return reached
}

// TestFaultAtEveryChangeOfARepairInPlace has a file whose data must move, in a set with
// no recovery block to spare.
func TestFaultAtEveryChangeOfARepairInPlace(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs some hundred commands")
	}
	t.Parallel()
	work := testtree.QuickDir(t)
	whole := fstest.MapFS{"tree/a": testtree.File(1, 10*1024)}
	data := whole["tree/a"].Data
	damaged := fstest.MapFS{"tree/a": {Data: slices.Concat(data[:1500], []byte("inserted"), data[1500:]), Mode: 0o644}}
	if err := testtree.Write(work, whole); err != nil {
		t.Fatal(err)
	}
	if said, err := commandIn(work, "par3send create set.par3 tree --block-size 1024 --redundancy 10%").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
	for fault, errno := range map[string]syscall.Errno{"kill": 0, "full": unix.ENOSPC} {
		t.Run(fault, func(t *testing.T) {
			t.Parallel()
			n := 1
			for reached := true; reached; n++ {
				out := testtree.QuickDir(t)
				if err := testtree.Write(out, damaged); err != nil {
					t.Fatal(err)
				}
				line := "par3recv repair set.par3 --in-place --base " + out
				reached, _ = runWithFault(t, commandIn(work, line), n, errno)
				said, err := commandIn(work, line).CombinedOutput()
				if err := errors.Join(err, testtree.Diff(os.DirFS(work+"/tree"), os.DirFS(out+"/tree"))); err != nil {
					t.Errorf("after fault %d: %v\n%s", n, err, said)
				}
			}
			if n < 10 {
				t.Errorf("only %d calls were seen", n)
			}
		})
	}
}
