package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// changesDisk reports whether a system call writes, syncs, renames or removes a file.
func changesDisk(pid int, regs *unix.PtraceRegs) bool {
	switch regs.Orig_rax {
	case unix.SYS_WRITE:
		info, err := os.Stat(fmt.Sprintf("/proc/%d/fd/%d", pid, regs.Rdi))
		return err == nil && regs.Rdi > 2 && info.Mode().IsRegular() && !isAnonymous(pid, regs.Rdi)
	case unix.SYS_PWRITE64, unix.SYS_COPY_FILE_RANGE, unix.SYS_FTRUNCATE, unix.SYS_FALLOCATE, unix.SYS_FSYNC, unix.SYS_SYNCFS,
		unix.SYS_RENAMEAT, unix.SYS_RENAMEAT2, unix.SYS_UNLINKAT:
		return true
	}
	return false
}

func isAnonymous(pid int, fd uint64) bool {
	target, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", pid, fd))
	return !strings.HasPrefix(target, "/")
}

// runWithFault traces a command. At its nth change to the disk, it kills it, or
// with an errno, has the call fail. It reports whether there were so many.
func runWithFault(t *testing.T, cmd *exec.Cmd, n int, errno syscall.Errno) (reached bool, status unix.WaitStatus) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true, Setpgid: true}
	if err := cmd.Start(); errors.Is(err, syscall.EPERM) {
		t.Skipf("no process can be traced here: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cmd.Process.Release() }()
	leader, failing := cmd.Process.Pid, 0
	for {
		pid, err := unix.Wait4(-leader, &status, unix.WALL, nil)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil || pid == leader && !status.Stopped() {
			return n <= 0, status
		}
		var regs unix.PtraceRegs
		signal := status.StopSignal()
		switch {
		case signal == unix.SIGTRAP:
			_ = unix.PtraceSetOptions(pid, unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_EXITKILL)
		case signal != unix.SIGTRAP|0x80 || unix.PtraceGetRegs(pid, &regs) != nil:
		case pid == failing:
			regs.Rax, failing = -uint64(errno), 0
			_ = unix.PtraceSetRegs(pid, &regs)
		case int64(regs.Rax) == -int64(unix.ENOSYS) && changesDisk(pid, &regs): // on its way in
			if n--; n == 0 && errno == 0 {
				_ = cmd.Process.Kill()
			} else if n == 0 {
				regs.Orig_rax, failing = ^uint64(0), pid
				_ = unix.PtraceSetRegs(pid, &regs)
			}
		}
		if signal&0x7f == unix.SIGTRAP || signal == unix.SIGSTOP {
			signal = 0
		}
		_ = unix.PtraceSyscall(pid, int(signal)) // a thread may be gone already
	}
}

// TestFaultAtEveryChangeToTheDisk kills a command, or fills its disk, at each
// write, sync, rename and removal in turn.
func TestFaultAtEveryChangeToTheDisk(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs some hundred commands")
	}
	work := t.TempDir()
	fresh := fstest.MapFS{"tree/a": testtree.File(1, 5000), "tree/dir/b": testtree.File(2, 300), "tree/new": testtree.File(3, 2000)}
	old := fstest.MapFS{"tree/a": testtree.File(4, 5000), "tree/dir/b": testtree.File(5, 10)}
	command := func(line string) *exec.Cmd {
		words := strings.Fields(line)
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Dir = work
		return cmd
	}
	if err := errors.Join(testtree.Write(work, fresh), command("par3send tree --to file:wire --loss 40% --impair loss=20%,seed=1").Run()); err != nil {
		t.Fatal(err)
	}
	for i, line := range []string{"par3recv --listen file:wire --existing replace --save OUT.saved --out OUT", "par3recv repair wire --base OUT"} {
		for _, errno := range []syscall.Errno{0, unix.ENOSPC} {
			t.Run(fmt.Sprint(i, "/", int(errno)), func(t *testing.T) {
				t.Parallel()
				n, reached := 0, true
				for reached {
					n++
					out := filepath.Join(t.TempDir(), "out")
					line := strings.ReplaceAll(line, "OUT", out)
					if err := testtree.Write(out, old); err != nil {
						t.Fatal(err)
					}
					var status unix.WaitStatus
					reached, status = runWithFault(t, command(line), n, errno)
					for name, file := range fresh {
						got, err := os.ReadFile(filepath.Join(out, name))
						isOld := old[name] == nil && errors.Is(err, fs.ErrNotExist) || old[name] != nil && bytes.Equal(got, old[name].Data)
						if !bytes.Equal(got, file.Data) && (!isOld || status.ExitStatus() == 0) {
							t.Errorf("fault %d: exit %d, and %s has %d bytes", n, status.ExitStatus(), name, len(got))
						}
					}
					if code := status.ExitStatus(); errno != 0 && code != 0 && code != exitFailed {
						t.Errorf("fault %d: a full disk gave exit %d", n, code)
					}
					said, err := command(line).CombinedOutput()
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
}
