//go:build linux

package scratch

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheVariableChoosesTheDirectory(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	if name, err := Mkdir("x"); err != nil || filepath.Dir(name) != dir {
		t.Errorf("got %q, %v", name, err)
	}
	t.Setenv("TMPDIR", "")
	if canUseDisk() && Dir() != "/var/tmp" {
		t.Errorf("without TMPDIR it is %q", Dir())
	}
}

func TestAFullOrMissingDirectoryIsNamed(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	if err := CheckRoom(1); err != nil {
		t.Error(err)
	}
	full := CheckRoom(math.MaxInt64)
	if err := os.Remove(dir); err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{full, CheckRoom(1)} {
		if err == nil || !strings.Contains(err.Error(), "set TMPDIR to another directory than \""+dir) {
			t.Errorf("got %v", err)
		}
	}
}
