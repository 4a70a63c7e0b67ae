// Package longpath has those functions of package os that a walk of a tree needs,
// for paths of any length.
//
// A path that the system takes goes straight to package os. Of a longer one, the
// start is opened as a directory, and the rest is walked from there name by name.
package longpath

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/safefs"
)

// pathMax is PATH_MAX, which counts the zero byte at the end.
func pathMax() int {
	if runtime.GOOS == "linux" {
		return 4096
	}
	return 1024 // macOS and the BSDs
}

// IsLong reports whether the system refuses a path for its length. On Windows,
// package os has its own way with those.
func IsLong(name string) bool { return len(name) >= pathMax() && runtime.GOOS != "windows" }

// inSteps calls do with a directory on the way to name, and the rest of the way.
func inSteps[T any](name string, do func(safefs.Dir, string) (T, error)) (T, error) {
	cut := strings.LastIndexByte(name[:min(len(name), pathMax()-1)], '/') + 1
	root, err := os.OpenRoot(cmp.Or(name[:cut], "."))
	if err != nil {
		var none T
		return none, err
	}
	defer root.Close()
	return do(safefs.Dir{Root: root}, cmp.Or(strings.TrimLeft(name[cut:], "/"), "."))
}

// Open is [os.OpenFile] for a file that exists.
func Open(name string, flag int) (*os.File, error) {
	if !IsLong(name) {
		return os.OpenFile(name, flag, 0)
	}
	return inSteps(name, func(d safefs.Dir, rest string) (*os.File, error) { return d.OpenFile(rest, flag, 0) })
}

// Stat is [os.Stat].
func Stat(name string) (fs.FileInfo, error) {
	if !IsLong(name) {
		return os.Stat(name)
	}
	return inSteps(name, safefs.Dir.Stat)
}

// Lstat is [os.Lstat].
func Lstat(name string) (fs.FileInfo, error) {
	if !IsLong(name) {
		return os.Lstat(name)
	}
	return inSteps(name, safefs.Dir.Lstat)
}

// Readlink is [os.Readlink].
func Readlink(name string) (string, error) {
	if !IsLong(name) {
		return os.Readlink(name)
	}
	return inSteps(name, safefs.Dir.Readlink)
}

// Remove is [os.Remove].
func Remove(name string) error {
	if !IsLong(name) {
		return os.Remove(name)
	}
	_, err := inSteps(name, func(d safefs.Dir, rest string) (struct{}, error) { return struct{}{}, d.Remove(rest) })
	return err
}

// ReadDir is [os.ReadDir]. Where an entry's path is long, ask [Lstat] and not its Info.
func ReadDir(name string) ([]fs.DirEntry, error) {
	if !IsLong(name) {
		return os.ReadDir(name)
	}
	// The dot makes sure that it is a directory: opening a named pipe would wait.
	dir, err := Open(name+"/.", os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	entries, err := dir.ReadDir(-1)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return cmp.Compare(a.Name(), b.Name()) })
	return entries, errors.Join(err, dir.Close())
}
