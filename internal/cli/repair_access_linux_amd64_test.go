package cli

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/par3cast/par3cast/internal/safefs"
)

// newDamagedSite has a set s.par3 in "base", and a file of it that is damaged and that anyone may write.
func newDamagedSite(t *testing.T) (s *cutSite, volumes []string) {
	s = newOpenSite(t)
	s.write("base", map[string]int{"a": 50_000})
	s.prepare("par3send create base/s.par3 base/a --volumes 3 --redundancy 30%")
	s.must(os.Truncate(s.path("base/a"), 49_000))
	s.must(os.Chmod(s.path("base/a"), 0o666))
	volumes, err := filepath.Glob(s.path("base/s.vol*"))
	s.must(err)
	return s, volumes
}

// expectSaidToNobody runs a command without privileges.
func (s *cutSite) expectSaidToNobody(line string, code int, words ...string) {
	s.t.Helper()
	cmd := s.asNobody(line)
	said, _ := cmd.CombinedOutput()
	if got := cmd.ProcessState.ExitCode(); got != code {
		s.t.Fatalf("%s: exit code %d, want %d:\n%s", line, got, code, said)
	}
	for _, want := range words {
		if !strings.Contains(string(said), want) {
			s.t.Errorf("%s did not say %s:\n%s", line, want, said)
		}
	}
}

func TestAVolumeThatCannotBeOpenedCountsAsDamaged(t *testing.T) {
	s, volumes := newDamagedSite(t)
	s.must(os.Chmod(s.path("base"), 0o777))
	s.must(os.Chmod(s.path("base/s.par3"), 0))
	s.must(os.Chmod(volumes[0], 0))
	s.must(os.Remove(volumes[1]))
	s.must(syscall.Mkfifo(volumes[1], 0o666))
	var words []string
	for _, name := range []string{"s.par3", filepath.Base(volumes[0]), filepath.Base(volumes[1])} {
		words = append(words, name+`" cannot be opened`, `damaged or missing: "base/`+name)
	}
	s.expectSaidToNobody("par3recv verify base/s.par3", exitRepairable, words...)
	s.expectSaidToNobody("par3recv repair base/s.par3", exitDone, words...)
	s.expectSaidToNobody("par3recv verify base/s.par3 --strict", exitRepairable)

	s.must(os.Chmod(volumes[2], 0))
	s.expectSaidToNobody("par3recv verify base/s.par3", exitFailed, "open base/s.par3: permission denied")
}

func TestRepairInPlaceNeedsOnlyItsOwnDirectoryOfTheBase(t *testing.T) {
	s, _ := newDamagedSite(t)
	s.must(os.Chmod(s.path("base"), 0o755))
	const repair = "par3recv repair base/s.par3 --in-place"
	s.expectSaidToNobody(repair, exitFailed, `must be able to write in "base/.par3cast"`, "permission denied")

	s.must(os.Mkdir(s.path("base/"+safefs.Staging), 0o777))
	s.must(os.Chmod(s.path("base/"+safefs.Staging), 0o777))
	s.expectSaidToNobody(repair, exitDone)
	s.expectSaidToNobody("par3recv verify base/s.par3", exitDone)
}

func TestAVolumeThatCannotBeOpenedIsRenewedAndKept(t *testing.T) {
	s, volumes := newDamagedSite(t)
	s.prepare("chown -R 65534:65534 base")
	s.must(os.Chmod(volumes[0], 0))
	s.expectSaidToNobody("par3recv repair base/s.par3 --renew --purge", exitDone, filepath.Base(volumes[0])+`" is kept`)
	s.expectSaidToNobody("par3recv verify base/s.par3 --strict", exitDone)
}

func TestFilesThatTheirDiskWillNotOpenAreRepairedAround(t *testing.T) {
	s := newCutSite(t)
	s.write("base", map[string]int{"a": 5000})
	s.prepare("par3send create base/s.par3 base/a --redundancy 100%")
	broken := map[string]fs.FileInfo{}
	for _, name := range []string{"base/a", "base/s.par3"} {
		info, err := os.Stat(s.path(name))
		s.must(err)
		broken[s.path(name)] = info
	}
	status := trace(t, commandIn(s.dir, "par3recv repair base/s.par3 --in-place"), func(c *call) {
		if c.number != syscall.SYS_OPENAT {
			return
		}
		if info, err := os.Stat(c.pathAt(0)); err == nil && os.SameFile(info, broken[c.pathAt(0)]) {
			c.errno = syscall.EUCLEAN
		}
	})
	if status.ExitStatus() != exitDone {
		t.Errorf("exit code %d", status.ExitStatus())
	}
	_, err := os.Stat(s.path("base/" + safefs.Staging + "/replaced/a"))
	s.must(err)
}
