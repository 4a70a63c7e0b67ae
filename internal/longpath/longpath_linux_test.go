package longpath

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"testing"
)

// pathOfLength returns a relative path of so many bytes.
func pathOfLength(n int) string {
	const level = 200
	levels := (n - 1) / level
	return strings.Repeat(strings.Repeat("d", level-1)+"/", levels) + strings.Repeat("e", n-levels*level)
}

func TestEveryLengthAroundTheLimit(t *testing.T) {
	t.Chdir(t.TempDir())
	root, err := os.OpenRoot(".")
	if err != nil {
		t.Fatal(err)
	}
	defer root.Close()
	lengths := []int{3 * pathMax()}
	for n := pathMax() - 8; n < pathMax()+3; n++ {
		lengths = append(lengths, n)
	}
	for _, n := range lengths {
		dir := pathOfLength(n)
		file := path.Join(dir, "file")
		link := path.Join(dir, "link")
		err := errors.Join(root.MkdirAll(dir, 0o700), root.WriteFile(file, []byte("text"), 0o600), root.Symlink("file", link))
		if err != nil {
			t.Fatal(err)
		}

		if entries, err := ReadDir(dir); len(entries) != 2 || entries[0].Name() != "file" {
			t.Errorf("%d: ReadDir: %v, %v", n, entries, errors.Unwrap(err))
		}
		if info, err := Lstat(link); err != nil || info.Mode().Type() != fs.ModeSymlink {
			t.Errorf("%d: Lstat: %v, %v", n, info, errors.Unwrap(err))
		}
		if info, err := Stat(link); err != nil || !info.Mode().IsRegular() {
			t.Errorf("%d: Stat: %v, %v", n, info, errors.Unwrap(err))
		}
		if target, err := Readlink(link); target != "file" {
			t.Errorf("%d: Readlink: %q, %v", n, target, errors.Unwrap(err))
		}
		f, err := Open(file, os.O_RDONLY)
		if err != nil {
			t.Fatalf("%d: Open: %v", n, errors.Unwrap(err))
		}
		content, err := io.ReadAll(f)
		if err := errors.Join(err, f.Close(), Remove(file)); err != nil || string(content) != "text" {
			t.Errorf("%d: read %q, %v", n, content, err)
		}
		if _, err := Lstat(file); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%d: after Remove: %v", n, errors.Unwrap(err))
		}
	}
}
