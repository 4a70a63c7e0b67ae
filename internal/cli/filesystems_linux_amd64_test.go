package cli

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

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

// asNobody runs a command that must succeed, with no privileges.
func (s *cutSite) asNobody(line string) {
	const nobody = 65534
	s.t.Helper()
	program, rest, _ := strings.Cut(line, " ")
	cmd := commandIn(s.dir, "./"+program+" "+rest)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	if said, err := cmd.CombinedOutput(); err != nil {
		s.t.Fatalf("%s: %v\n%s", line, err, said)
	}
}

func TestClosedModesArriveForAnOrdinaryUser(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can send a file that has no permissions")
	}
	program, err := exec.LookPath("par3recv")
	if err != nil {
		t.Fatal(err)
	}
	binary, err := os.ReadFile(program)
	dir := t.TempDir()
	s := &cutSite{t: t, dir: dir}
	s.must(err)
	s.must(os.WriteFile(s.path("par3recv"), binary, 0o755))
	s.must(os.Chmod(filepath.Dir(dir), 0o755))
	s.must(os.Chmod(dir, 0o777))

	modes := map[string]fs.FileMode{"none": 0, "read": 0o444, "shut": 0, "shut/none": 0, "fixed": 0o555, "fixed/read": 0o400}
	send := func() {
		s.must(os.RemoveAll(s.path("tree")))
		s.write("tree", map[string]int{"none": 5000, "read": 5000, "shut/none": 5000, "fixed/read": 5000})
		for name, mode := range modes {
			s.must(os.Chmod(s.path("tree/"+name), mode))
		}
		s.prepare("par3send tree --to file:wire")
		s.must(os.Chmod(s.path("wire"), 0o644))
	}
	expect := func(line string) {
		s.asNobody(line)
		s.expectTreeIn("out")
		for name, mode := range modes {
			if info, err := os.Lstat(s.path("out/tree/" + name)); err != nil || info.Mode().Perm() != mode {
				t.Errorf("after %q, %s is %v, %v", line, name, info, err)
			}
		}
	}
	send()
	expect("par3recv --listen file:wire --out out")
	expect("par3recv --listen file:wire --out out") // nothing is stored twice
	send()
	expect("par3recv --listen file:wire --out out --existing replace")
	s.must(os.Truncate(s.path("out/tree/none"), 100))
	s.must(os.Remove(s.path("out/tree/fixed/read")))
	expect("par3recv repair wire --base out")
}
