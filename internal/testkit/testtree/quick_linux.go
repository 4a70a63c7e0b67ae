package testtree

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// QuickDir is t.TempDir for a test that does not care what a sync does, and would mostly
// wait for those. It is in memory, where that has room.
func QuickDir(t *testing.T) string {
	const memory, leastFree = "/dev/shm", 1 << 30
	var room unix.Statfs_t
	if err := unix.Statfs(memory, &room); err != nil || float64(room.Bavail)*float64(room.Bsize) < leastFree {
		return t.TempDir()
	}
	dir, err := os.MkdirTemp(memory, "par3cast-test-") //nolint:usetesting // the place is the point
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	inner := dir + "/dir" // a folder's name may become a label, and must not vary
	if err := os.Mkdir(inner, 0o777); err != nil {
		t.Fatal(err)
	}
	return inner
}
