// Package testtree makes seeded trees of files and compares trees, for tests and
// the demo.
package testtree

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing/fstest"
	"time"
)

const onWindows = runtime.GOOS == "windows"

// Bytes returns n bytes that follow from a seed.
func Bytes(seed, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(data)
	return data
}

// File returns a file with seeded content, a mode and a time.
func File(seed, size int) *fstest.MapFile {
	return &fstest.MapFile{Data: Bytes(seed, size), Mode: 0o640 | fs.FileMode(seed)&0o104, ModTime: time.Unix(int64(1e9+seed), 0)}
}

// Small returns a tree of so many small files, and the entries that tend to go
// wrong: empty ones, twins, links and odd names.
func Small(files int) fstest.MapFS {
	tree := fstest.MapFS{}
	random := rand.New(rand.NewPCG(uint64(files), 0))
	for i := range files {
		tree[fmt.Sprintf("d%d/f%d", i%7, i)] = File(i, random.IntN(1<<random.IntN(14)))
	}
	for i, name := range []string{"日本語", "😀", "\u00e9", "e\u0301", "*", "-dash", "new\nline", "A", "a"} {
		tree["odd/"+name] = File(i, 5+20*i)
	}
	for i, dir := range []string{"d0", "d1", "d2", "d3", "d4", "d5", "d6", "odd", "empty", "x", "x/same", "y", "y/same"} {
		tree[dir] = &fstest.MapFile{Mode: fs.ModeDir | 0o750 | fs.FileMode(i)&0o005, ModTime: time.Unix(int64(11e8+i), 0)}
	}
	for i, dir := range []string{"x", "y"} { // alike in all but times, modes and targets
		tree[dir+"/same/empty"] = File(4*i, 0)
		tree[dir+"/tiny"] = File(0, 3)
		tree[dir+"/same/link"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("../../" + dir)}
	}
	tree["link"] = &fstest.MapFile{Mode: fs.ModeSymlink, Data: []byte("odd/*")}
	if onWindows {
		return ForWindows(tree)
	}
	return tree
}

// ForWindows takes out of a tree from [Small] what Windows cannot store, and returns it.
func ForWindows(tree fstest.MapFS) fstest.MapFS {
	maps.DeleteFunc(tree, func(name string, f *fstest.MapFile) bool {
		return f.Mode&fs.ModeSymlink != 0 || strings.ContainsAny(name, "*\n") || name == "odd/A"
	})
	return tree
}

// Write puts a tree on disk.
func Write(dir string, tree fstest.MapFS) error {
	if err := os.CopyFS(dir, tree); err != nil {
		return err
	}
	for name, f := range tree {
		if f.Mode&fs.ModeSymlink != 0 {
			continue
		}
		path := filepath.Join(dir, name)
		if err := os.Chmod(path, f.Mode); err != nil {
			return err
		}
		if err := os.Chtimes(path, f.ModTime, f.ModTime); err != nil {
			return err
		}
	}
	return nil
}

// Diff fails unless two trees have the same names, content, modes and seconds of
// modification. Windows has no modes to compare.
func Diff(want, got fs.FS) error {
	const mostShown = 10
	a, errA := describe(want)
	b, errB := describe(got)
	errs := []error{errA, errB}
	all := maps.Clone(a)
	maps.Copy(all, b)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if a[name] != b[name] && len(errs) < mostShown {
			errs = append(errs, fmt.Errorf("%q is %q, want %q", name, b[name], a[name]))
		}
	}
	return errors.Join(errs...)
}

func describe(fsys fs.FS) (map[string]string, error) {
	entries := map[string]string{}
	return entries, fs.WalkDir(fsys, ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		if d.Type() == fs.ModeSymlink {
			entries[name], err = fs.ReadLink(fsys, name)
			return err
		}
		info, err := d.Info()
		if err != nil {
			return err
		}
		var content []byte
		if !d.IsDir() {
			content, err = fs.ReadFile(fsys, name)
		}
		mode := info.Mode()
		if onWindows {
			mode = mode.Type()
		}
		entries[name] = fmt.Sprintf("%v %d %.6x", mode, info.ModTime().Unix(), sha256.Sum256(content))
		return err
	})
}
