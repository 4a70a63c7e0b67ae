package cli

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

// loopDevice returns a block device with some content, and the file behind it.
func loopDevice(t *testing.T, content []byte, flags ...string) (device, backing string) {
	backing = filepath.Join(t.TempDir(), "backing")
	if err := os.WriteFile(backing, content, 0o600); err != nil {
		t.Fatal(err)
	}
	name, err := exec.Command("losetup", append(flags, "--find", "--show", backing)...).Output()
	if err != nil {
		t.Skip("no loop device can be made: ", err)
	}
	device = strings.TrimSpace(string(name))
	t.Cleanup(func() {
		if err := exec.Command("losetup", "--detach", device).Run(); err != nil {
			t.Error(err)
		}
	})
	return device, backing
}

func TestImagesOfBlockDevices(t *testing.T) {
	t.Parallel()
	const size = 5<<20 + 512
	content := testtree.Bytes(1, size)
	clear(content[1<<20 : 4<<20])
	noise := testtree.Bytes(2, size)
	source, _ := loopDevice(t, content, "--read-only")
	target, backing := loopDevice(t, noise)
	wire := "file:" + filepath.Join(t.TempDir(), "wire")
	expect := func(code int, said, program string, args ...string) {
		t.Helper()
		cmd := exec.Command(program, args...)
		cmd.Env = append(os.Environ(), exitAtOnce)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != code || !bytes.Contains(out, []byte(said)) {
			t.Errorf("%v: exit code %d: %s", args, cmd.ProcessState.ExitCode(), out)
		}
	}
	expectOnDisk := func(want []byte) {
		t.Helper()
		if got, err := os.ReadFile(backing); !bytes.Equal(got, want) {
			t.Errorf("the target differs: %v", err)
		}
	}

	expect(exitFailed, "par3send --image "+source, "par3send", source, "--to", wire)
	expect(0, "", "par3send", "--image", source, "--to", wire)
	expect(exitFailed, "--image "+target, "par3recv", "--listen", wire, "--out", target)
	expect(exitFailed, "read-only", "par3recv", "--listen", wire, "--image", source)
	expect(exitFailed, "in use", "par3recv", "--listen", wire, "--image", backing)
	held, err := os.OpenFile(target, os.O_RDONLY|os.O_EXCL, 0) // as a mount holds it
	if err != nil {
		t.Fatal(err)
	}
	expect(exitFailed, "in use", "par3recv", "--listen", wire, "--image", target)
	_ = held.Close()
	expectOnDisk(noise)

	expect(0, "verified", "par3recv", "--listen", wire, "--image", target)
	expectOnDisk(content)
}
