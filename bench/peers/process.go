package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A usage is what a process took.
type usage struct {
	cpu  time.Duration
	read int64 // bytes, from files
	peak int64 // bytes of memory
}

func (u *usage) add(other usage) {
	u.cpu += other.cpu
	u.read += other.read
	u.peak += other.peak
}

// A process is a command that has started.
type process struct {
	cmd  *exec.Cmd
	peak chan int64
}

func start(cmd *exec.Cmd) (*process, error) {
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, peak: make(chan int64, 1)}
	go p.followPeak()
	return p, nil
}

// counters reads the numbers after a label in one of the process's tables. One that has ended may have none.
func (p *process) counters(table, label string) (first, second int64) {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, table))
	_, rest, _ := strings.Cut(string(text), label)
	_, _ = fmt.Sscan(rest, &first, &second)
	return first, second
}

// received reads the counters of the interface in its namespace.
func (p *process) received() (bytes, datagrams int64) { return p.counters("net/dev", "eth0:") }

// followPeak is needed since a process's rusage would count our memory too, from before the exec.
func (p *process) followPeak() {
	for peak := int64(0); ; time.Sleep(20 * time.Millisecond) {
		kibibytes, _ := p.counters("status", "VmHWM:")
		if kibibytes == 0 {
			p.peak <- peak
			return
		}
		peak = kibibytes << 10
	}
}

// wait returns errSpoiled if the process fails. It reads its counters before they are gone.
func (p *process) wait() (u usage, ended time.Time, _ error) {
	p.awaitEnd()
	ended = time.Now()
	u.read, _ = p.counters("io", "rchar:")
	u.peak = <-p.peak
	err := p.cmd.Wait()
	u.cpu = p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
	if err != nil {
		return u, ended, errSpoiled
	}
	return u, ended, nil
}

// awaitEnd leaves the process in the kernel's table.
func (p *process) awaitEnd() {
	var err error = unix.EINTR
	for errors.Is(err, unix.EINTR) {
		err = unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil)
	}
}
