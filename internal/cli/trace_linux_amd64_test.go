package cli

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A call is a system call of a traced command, stopped on its way in.
type call struct {
	thread int
	number uint64
	args   [5]uint64

	// What the observer may set.
	kill      bool               // the command dies before the call
	errno     syscall.Errno      // the call fails with this, and does nothing
	onSuccess func(result int64) // runs before the thread goes on
}

// descriptor returns a path by which we can open what the command has open.
func (c *call) descriptor(arg int) string {
	if int32(c.args[arg]) == unix.AT_FDCWD {
		return fmt.Sprintf("/proc/%d/cwd", c.thread)
	}
	return fmt.Sprintf("/proc/%d/fd/%d", c.thread, int32(c.args[arg]))
}

// file returns the path of a descriptor, or "" for a pipe, a socket or the like.
func (c *call) file(arg int) string {
	target, _ := os.Readlink(c.descriptor(arg))
	if !filepath.IsAbs(target) {
		return ""
	}
	return target
}

// pathAt returns the path that a directory's descriptor and the next argument give.
func (c *call) pathAt(arg int) string {
	var name []byte
	for !bytes.Contains(name, []byte{0}) {
		var word [8]byte
		n, _ := unix.PtracePeekData(c.thread, uintptr(c.args[arg+1])+uintptr(len(name)), word[:])
		if n == 0 {
			return ""
		}
		name = append(name, word[:n]...)
	}
	text, _, _ := strings.Cut(string(name), "\x00")
	if filepath.IsAbs(text) {
		return filepath.Clean(text)
	}
	return filepath.Join(c.file(arg), text)
}

// position returns a descriptor's offset.
func (c *call) position(arg int) (offset int64) {
	info, _ := os.ReadFile(fmt.Sprintf("/proc/%d/fdinfo/%d", c.thread, c.args[arg]))
	_, _ = fmt.Sscanf(string(info), "pos: %d", &offset) // 0 if the thread has gone
	return offset
}

// commandIn returns a command line that runs in a directory.
func commandIn(dir, line string) *exec.Cmd {
	words := strings.Fields(line)
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), exitAtOnce)
	return cmd
}

// atSystemCall is the stop signal that PTRACE_O_TRACESYSGOOD gives.
const atSystemCall = unix.SIGTRAP | 0x80

// trace runs a command, and shows each of its system calls to observe.
func trace(t *testing.T, cmd *exec.Cmd, observe func(*call)) unix.WaitStatus {
	runtime.LockOSThread() // the tracer is a thread
	defer runtime.UnlockOSThread()
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Ptrace = true
	cmd.SysProcAttr.Setpgid = true
	if err := cmd.Start(); errors.Is(err, syscall.EPERM) {
		t.Skipf("no process can be traced here: %v", err)
	} else if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cmd.Process.Release() }()

	tr := tracer{process: cmd.Process, observe: observe, inside: map[int]*call{}}
	for {
		var status unix.WaitStatus
		thread, err := unix.Wait4(-cmd.Process.Pid, &status, unix.WALL, nil)
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			t.Fatal(err)
		case status.Stopped():
			tr.resume(thread, status.StopSignal())
		case thread == cmd.Process.Pid:
			return status
		}
	}
}

// A tracer ignores the errors of ptrace: a thread may be gone at any time.
type tracer struct {
	process *os.Process
	observe func(*call)
	inside  map[int]*call // by thread
}

func (tr *tracer) resume(thread int, signal syscall.Signal) {
	var passOn syscall.Signal
	switch signal {
	case unix.SIGTRAP:
		_ = unix.PtraceSetOptions(thread, unix.PTRACE_O_TRACESYSGOOD|unix.PTRACE_O_TRACECLONE|unix.PTRACE_O_EXITKILL)
	case atSystemCall:
		tr.step(thread)
	case unix.SIGSTOP: // a new thread
	default:
		passOn = signal
	}
	_ = unix.PtraceSyscall(thread, int(passOn))
}

func (tr *tracer) step(thread int) {
	var regs unix.PtraceRegs
	if err := unix.PtraceGetRegs(thread, &regs); err != nil {
		return
	}
	if c := tr.inside[thread]; c != nil {
		delete(tr.inside, thread)
		leave(c, &regs)
	} else if int64(regs.Rax) == -int64(unix.ENOSYS) { // the kernel's mark of a call on its way in
		tr.enter(thread, &regs)
	}
}

func (tr *tracer) enter(thread int, regs *unix.PtraceRegs) {
	c := &call{thread: thread, number: regs.Orig_rax, args: [...]uint64{regs.Rdi, regs.Rsi, regs.Rdx, regs.R10, regs.R8}}
	tr.inside[thread] = c
	tr.observe(c)
	if c.kill {
		_ = tr.process.Kill()
	} else if c.errno != 0 {
		regs.Orig_rax = ^uint64(0) // no call has this number
		_ = unix.PtraceSetRegs(thread, regs)
	}
}

func leave(c *call, regs *unix.PtraceRegs) {
	if c.errno != 0 {
		regs.Rax = -uint64(c.errno)
		_ = unix.PtraceSetRegs(c.thread, regs)
	} else if result := int64(regs.Rax); result >= 0 && c.onSuccess != nil {
		c.onSuccess(result)
	}
}
