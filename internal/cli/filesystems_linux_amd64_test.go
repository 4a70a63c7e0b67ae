package cli

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/staging"
)

func TestPowerCutWithoutHoles(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 50 MB")
	}
	s := newCutSite(t)
	s.write("tree", map[string]int{"a": staging.ReleaseStep + 5000, "b": 3000})
	s.prepare("par3send tree --to file:wire --redundancy 0% --mtu 9000")
	const receive = "par3recv --listen file:wire --out out"

	// The first run dies with a part that has the only copy of some segments.
	freed := 0
	s.interfere = func(c *call) {
		if c.number == unix.SYS_FALLOCATE {
			c.errno = unix.EOPNOTSUPP
		}
		if c.number == unix.SYS_UNLINKAT && strings.Contains(c.pathAt(0), ".blocks-") {
			freed++
			c.kill = freed == 10
		}
	}
	s.run(commandIn(s.dir, receive), killed, "delete")
	s.succeed(receive, "truncate", "delete")
	s.expectTreeIn("out")
}

func TestATemporaryFileGoesOnlyIfItHasNoWriter(t *testing.T) {
	const week = 7 * 24 * time.Hour
	for name, c := range map[string]struct {
		errno    syscall.Errno
		isLocked bool
		age      time.Duration
		stays    bool
		code     int
	}{
		"abandoned":         {},
		"in use":            {isLocked: true, age: week, stays: true},
		"no locks":          {errno: unix.ENOLCK, stays: true},
		"no locks, and old": {errno: unix.ENOLCK, age: week},
		"locking fails":     {errno: unix.EIO, age: week, stays: true, code: exitFailed},
	} {
		t.Run(name, func(t *testing.T) {
			s := newCutSite(t)
			s.write("tree", fewFiles)
			s.prepare("par3send tree --to file:wire")
			s.must(os.Mkdir(s.path("out"), 0o700))
			temp, err := os.Create(s.path("out/" + safefs.Staging + "-AAAAAAAAAAAA"))
			s.must(err)
			defer temp.Close()
			s.must(os.Chtimes(temp.Name(), time.Time{}, time.Now().Add(-c.age)))
			if c.isLocked {
				s.must(safefs.Lock(temp))
			}
			status := trace(t, commandIn(s.dir, "par3recv --listen file:wire --out out"), func(call *call) {
				if call.number == unix.SYS_FLOCK {
					call.errno = lockErrorOnNFS(call, c.errno)
				}
			})
			_, err = os.Lstat(temp.Name())
			if stays := err == nil; stays != c.stays || status.ExitStatus() != c.code {
				t.Errorf("it stays: %v; exit code %d", stays, status.ExitStatus())
			}
		})
	}
}

// lockErrorOnNFS refuses an exclusive lock to a descriptor that cannot write.
func lockErrorOnNFS(c *call, otherwise syscall.Errno) syscall.Errno {
	link, err := os.Lstat(c.descriptor(0)) // its mode shows how it is open
	if err == nil && link.Mode()&0o200 == 0 && c.args[1]&unix.LOCK_EX != 0 {
		return unix.EBADF
	}
	return otherwise
}

// newOpenSite returns a site in which any user can run par3recv.
func newOpenSite(t *testing.T) *cutSite {
	if os.Geteuid() != 0 {
		t.Skip("only root can send a file that has no permissions")
	}
	s := &cutSite{t: t, dir: t.TempDir()} // not in parallel: a fork elsewhere would keep the copy busy
	program, err := exec.LookPath("par3recv")
	s.must(err)
	content, err := os.ReadFile(program)
	s.must(err)
	s.must(os.WriteFile(s.path("par3recv"), content, 0o755))
	s.must(os.Chmod(filepath.Dir(s.dir), 0o755))
	s.must(os.Chmod(s.dir, 0o777))
	return s
}

// asNobody returns a command that has no privileges.
func (s *cutSite) asNobody(line string) *exec.Cmd {
	const nobody = 65534
	cmd := commandIn(s.dir, "./"+line)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	return cmd
}

// sendWithModes writes the tree anew, and sends it to a file that anyone can read.
func (s *cutSite) sendWithModes(sizes map[string]int, modes map[string]fs.FileMode) {
	s.must(os.RemoveAll(s.path("tree")))
	s.write("tree", sizes)
	for name, mode := range modes {
		s.must(os.Chmod(s.path("tree/"+name), mode))
	}
	s.prepare("par3send tree --to file:wire --redundancy 0% --mtu 9000")
	s.must(os.Chmod(s.path("wire"), 0o644))
}

// expectOfNobody runs a command that must leave the tree in out, with these modes.
func (s *cutSite) expectOfNobody(line string, modes map[string]fs.FileMode) {
	s.t.Helper()
	if said, err := s.asNobody(line).CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", line, err, said)
	}
	s.expectTreeIn("out")
	for name, mode := range modes {
		if info, err := os.Lstat(s.path("out/tree/" + name)); err != nil || info.Mode().Perm() != mode {
			s.t.Errorf("after %q, %s is %v, %v", line, name, info, err)
		}
	}
}

func TestClosedModesArriveForAnOrdinaryUser(t *testing.T) {
	s := newOpenSite(t)
	sizes := map[string]int{"none": 5000, "read": 5000, "shut/none": 5000, "fixed/read": 5000}
	modes := map[string]fs.FileMode{"none": 0, "read": 0o444, "shut": 0, "shut/none": 0, "fixed": 0o555, "fixed/read": 0o400}
	s.sendWithModes(sizes, modes)
	s.expectOfNobody("par3recv --listen file:wire --out out", modes)
	s.expectOfNobody("par3recv --listen file:wire --out out", modes) // nothing is stored twice
	s.sendWithModes(sizes, modes)
	s.expectOfNobody("par3recv --listen file:wire --out out --existing replace", modes)
	s.must(os.Truncate(s.path("out/tree/none"), 100))
	s.must(os.Remove(s.path("out/tree/fixed/read")))
	s.expectOfNobody("par3recv repair wire --base out", modes)
	s.expectOfNobody("par3recv verify wire --base out", modes)
	modes["fixed"] = 0 // not as it was sent
	s.must(os.Chmod(s.path("tree/fixed"), 0))
	s.must(os.Chmod(s.path("out/tree/fixed"), 0))
	s.expectOfNobody("par3recv verify wire --base out", modes)
}

func TestARestartFinishesFilesWithClosedModes(t *testing.T) {
	s := newOpenSite(t)
	const size = 600_000 // a part, on a disk with this little room
	modes := map[string]fs.FileMode{"shut": 0, "shut/a": 0, "shut/b": 0, "z": 0}
	s.sendWithModes(map[string]int{"shut/a": size, "shut/b": size, "z": size}, modes)

	// The first run dies with one file in place, and the next as a part that has its mode.
	status := trace(t, s.asNobody("par3recv --listen file:wire --out out"), func(c *call) {
		s.pretendFree(c, 5*size)
		c.kill = c.number == unix.SYS_RENAMEAT2 && filepath.Base(c.pathAt(2)) == "b"
	})
	parts, err := filepath.Glob(s.path("out/" + safefs.Staging + "/*/data.part-*"))
	if _, placed := os.Lstat(s.path("out/tree/shut/a")); status.Exited() || placed != nil || len(parts) != 1 {
		t.Fatalf("it ended with %v and the parts %q: %v", status, parts, errors.Join(err, placed))
	}
	s.must(os.Truncate(s.path("wire"), 0))
	s.expectOfNobody("par3recv --listen file:wire --out out", modes)
}

func TestARestartOnAFullDiskKeepsWhatHasArrived(t *testing.T) {
	for name, diesAt := range map[string]string{"nothing is placed": "a", "half is placed": "c"} {
		t.Run(name, func(t *testing.T) {
			const size = 600_000
			const receive = "par3recv --listen file:wire --out out"
			s := newCutSite(t)
			s.write("tree", map[string]int{"a": size, "b": size, "c": size, "d": size})
			s.prepare("par3send tree --to file:wire --redundancy 0% --mtu 9000")
			trace(t, commandIn(s.dir, receive), func(c *call) {
				s.pretendFree(c, 6*size)
				c.kill = c.number == unix.SYS_RENAMEAT2 && filepath.Base(c.pathAt(2)) == diesAt
			})
			s.must(os.Truncate(s.path("wire"), 0))

			log, err := os.Create(s.path("log"))
			s.must(err)
			defer log.Close()
			restart := commandIn(s.dir, receive)
			restart.Stderr = log
			trace(t, restart, func(c *call) {
				s.pretendFree(c, 0)
				if c.number == unix.SYS_WRITE && strings.HasSuffix(c.file(0), ".next") {
					c.errno = unix.ENOSPC
				}
			})
			said, err := os.ReadFile(log.Name())
			s.must(err)
			if !strings.Contains(string(said), "will be tried again") || strings.Contains(string(said), "par3recv: write") {
				t.Errorf("it said:\n%s", said)
			}
			s.prepare(receive)
			s.expectTreeIn("out")
		})
	}
}

// pretendFree has every disk seem to have so many bytes free.
func (s *cutSite) pretendFree(c *call, free uint64) {
	if c.number != unix.SYS_FSTATFS {
		return
	}
	c.onSuccess = func(int64) {
		var stat unix.Statfs_t
		s.must(unix.Statfs(s.dir, &stat))
		units := binary.NativeEndian.AppendUint64(nil, free/uint64(stat.Frsize))
		_, _ = unix.PtracePokeData(c.thread, uintptr(c.args[1])+unsafe.Offsetof(stat.Bavail), units) // the thread may have gone
	}
}

func TestASaveCountsTowardsTheRoom(t *testing.T) {
	for flags, want := range map[string]int{
		"--out out":                          0,
		"--out out --save saved":             0,
		"--out out --save saved --save-data": exitFailed,
		"--save saved":                       exitFailed, // it has the data
	} {
		t.Run(flags, func(t *testing.T) {
			s := newCutSite(t)
			s.write("tree", map[string]int{"a": 2 << 20})
			s.prepare("par3send tree --to file:wire --redundancy 10% --mtu 9000")
			isStaged := false
			status := trace(t, commandIn(s.dir, "par3recv --listen file:wire "+flags), func(c *call) {
				s.pretendFree(c, 4<<20)
				isStaged = isStaged || c.number == unix.SYS_PWRITE64 && strings.Contains(c.file(0), "data.blocks")
			})
			if status.ExitStatus() != want || isStaged != (want == 0) {
				t.Errorf("exit code %d, want %d; blocks were staged: %v", status.ExitStatus(), want, isStaged)
			}
		})
	}
}

// A save is not refused for a file that FAT32 cannot hold, so its blocks must not be one file.
func TestAFileThatIsOnlySavedIsStagedInSegments(t *testing.T) {
	s := newCutSite(t)
	s.write("tree", map[string]int{"a": 50_000})
	s.prepare("par3send tree/a --to file:wire")
	written := map[string]bool{}
	status := trace(t, commandIn(s.dir, "par3recv --listen file:wire --save saved"), func(c *call) {
		switch c.number {
		case unix.SYS_FALLOCATE:
			c.errno = unix.EOPNOTSUPP
		case unix.SYS_PWRITE64:
			written[filepath.Base(c.file(0))] = true
		}
	})
	if status.ExitStatus() != 0 || !written["data.blocks-0"] {
		t.Errorf("exit code %d after writing to %v", status.ExitStatus(), written)
	}
}
