package sector

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/internal/testkit/testtree"
)

func TestUncachedReadsAreLikeOthers(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{1, sectorSize, pageSize, 3*pageSize + 700} {
		data := testtree.Bytes(1, size)
		name := filepath.Join(t.TempDir(), "file")
		if err := os.WriteFile(name, data, 0o600); err != nil {
			t.Fatal(err)
		}
		f := open(t, name)
		for range 100 {
			offset := random.Int64N(int64(size) + sectorSize)
			want := make([]byte, 1+random.IntN(size+1))
			got := make([]byte, len(want))
			wantN, wantErr := bytes.NewReader(data).ReadAt(want, offset)
			n, err := readUncached(f, got, offset)
			if n != wantN || !errors.Is(err, wantErr) || !bytes.Equal(got, want) {
				t.Fatalf("%d bytes at %d of %d: got %d and %v", len(want), offset, size, n, err)
			}
		}
	}
}

// The cache of a real file system reads ahead, and would lose up to 2 MiB.
func TestOneBadBlockOfExt4CostsNoOther(t *testing.T) {
	data := testtree.Bytes(1, 4<<20)
	f := open(t, withBadLastBlock(t, data))
	var log Log
	got, err := io.ReadAll(log.Stream(f))
	clear(data[len(data)-pageSize:])
	if err != nil || !bytes.Equal(got, data) || !log.Failed(f.Name()) {
		t.Errorf("got %d zeros, not %d, and %v", bytes.Count(got, []byte{0}), bytes.Count(data, []byte{0}), err)
	}
}

// withBadLastBlock mounts a file system with one file, and cuts the device off before that file's last block.
func withBadLastBlock(t *testing.T, data []byte) (name string) {
	dir := t.TempDir()
	run := func(command ...string) string {
		cmd := exec.Command(command[0], command[1:]...)
		cmd.Dir = dir
		said, err := cmd.Output()
		if err != nil {
			t.Skipf("it takes root, loop devices and e2fsprogs: %s: %v", command[0], err)
		}
		return strings.TrimSpace(string(said))
	}
	run("mkdir", "tree", "mounted")
	if err := os.WriteFile(filepath.Join(dir, "tree", "file"), data, 0o600); err != nil {
		t.Fatal(err)
	}
	run("mkfs.ext4", "-q", "-b", fmt.Sprint(pageSize), "-O", "^has_journal", "-d", "tree", "image", "16M")
	lastBlock, err := strconv.Atoi(run("debugfs", "-R", fmt.Sprint("bmap file ", len(data)/pageSize-1), "image"))
	if err != nil {
		t.Fatal(err)
	}
	device := run("losetup", "--find", "--show", "image")
	t.Cleanup(func() { run("losetup", "--detach", device) })
	run("mount", "-o", "ro", device, "mounted")
	t.Cleanup(func() { run("umount", "--lazy", "mounted") })
	run("truncate", "--size", fmt.Sprint(lastBlock*pageSize), "image")
	run("losetup", "--set-capacity", device)
	return filepath.Join(dir, "mounted", "file")
}

func open(t *testing.T, name string) *os.File {
	f, err := os.Open(name)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.Close() })
	return f
}
