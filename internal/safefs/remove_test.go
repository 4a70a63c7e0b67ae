package safefs

import (
	"os"
	"testing"
)

func TestReadOnlyFilesAreRemoved(t *testing.T) {
	dir := open(t, t.TempDir())
	must(t, dir.MkdirAll("tree/below", 0o700))
	for _, name := range []string{"one", "all", "tree/below/file"} {
		must(t, dir.WriteFile(name, nil, 0o600), dir.Chmod(name, 0o444))
	}
	must(t, dir.Remove("one"), dir.RemoveAll("all"), dir.RemoveAll("tree"))
	if left, err := os.ReadDir(dir.Name()); len(left) > 0 || err != nil {
		t.Errorf("%v is left: %v", left, err)
	}
}
