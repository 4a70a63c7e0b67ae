package testtree

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// SkipOnWindows skips a test there, because it needs something that Windows, or wine, lacks.
func SkipOnWindows(t *testing.T, needs string) {
	t.Helper()
	if onWindows {
		t.Skipf("it needs %s", needs)
	}
}

// OtherFileSystem returns an empty directory to which no file from t.TempDir can
// be renamed. It skips the test where it finds none.
func OtherFileSystem(t *testing.T) string {
	dir, err := os.MkdirTemp("/dev/shm", "par3cast-test-") //nolint:usetesting // the place is the point
	if err != nil {
		t.Skipf("there is no second file system: %v", err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	probe := filepath.Join(t.TempDir(), "probe")
	if err := os.WriteFile(probe, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(probe, filepath.Join(dir, "probe")); !errors.Is(err, syscall.EXDEV) {
		t.Skipf("%s is on the file system of the temporary directory", dir)
	}
	return dir
}

// SkipIfShort leaves a slow test out of the further runs: with the race detector, on 32 bits and under wine.
func SkipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("it takes long")
	}
}
