package source

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/longpath"
)

// ScanIn lists files and directories of this machine under their paths from base, which
// must hold them. A link is listed as a link, also where it is named itself.
func ScanIn(ctx context.Context, base string, paths []string, exclude glob.Set) (*Files, error) {
	if len(paths) == 0 {
		return nil, errors.New("no files were named")
	}
	selection := Selection{Base: ResolveDir(base), Unwanted: exclude, Purpose: "send"}
	for _, path := range paths {
		name, err := NameIn(base, selection.Base, path)
		if err != nil {
			return nil, err
		}
		selection.Paths = append(selection.Paths, name)
	}
	files, err := selection.Scan(ctx)
	if err != nil {
		return nil, err
	}
	files.Label, _ = topName(paths[0])
	files.Copies = Copies{} // a send never keeps hard links
	return files, nil
}

// NameIn returns the path of a file from a base, which comes as it was given and from [ResolveDir].
func NameIn(base, resolvedBase, path string) (string, error) {
	if resolvedBase == "" {
		return "", fmt.Errorf("there is no base directory %q", base)
	}
	resolved, err := Resolve(path)
	if err == nil {
		_, err = longpath.Lstat(resolved)
	}
	if err != nil {
		return "", readError(path, err)
	}
	if resolved != resolvedBase && ResolveDir(path) == resolvedBase { // the base is a link, and is named itself
		return ".", nil
	}
	names, isInside := NamesIn(resolvedBase, []string{resolved})
	if !isInside {
		return "", fmt.Errorf("%q does not lie in the base directory %q", path, base)
	}
	return names[0], nil
}

// Nearest returns the first directory from dir upwards that holds all the resolved paths.
func Nearest(dir string, resolved []string) (string, error) {
	for {
		if _, holdsAll := NamesIn(dir, resolved); holdsAll {
			return dir, nil
		}
		above := filepath.Dir(dir)
		if above == dir {
			return "", errors.New("the paths have no directory in common")
		}
		dir = above
	}
}

// NamesIn returns the paths relative to dir and with slashes, if all lie in it.
func NamesIn(dir string, paths []string) (names []string, all bool) {
	for _, path := range paths {
		name, err := filepath.Rel(dir, path)
		if err != nil || !filepath.IsLocal(name) {
			return nil, false
		}
		names = append(names, filepath.ToSlash(name))
	}
	return names, true
}

// Resolve makes a path absolute, and follows the links on the way to its last element.
func Resolve(path string) (string, error) {
	abs, err := absolute(path)
	if err != nil {
		return "", err
	}
	if last := filepath.Base(path); last == "." || last == ".." || last == string(filepath.Separator) {
		return filepath.EvalSymlinks(abs)
	}
	last := filepath.Base(abs)
	dir, err := filepath.EvalSymlinks(abs[:strings.LastIndex(abs, last)] + ".")
	return filepath.Join(dir, last), err
}

// absolute is [filepath.Abs] without its cleaning, since "link/.." need not be ".". On
// Windows it is.
func absolute(path string) (string, error) {
	if runtime.GOOS == "windows" {
		return filepath.Abs(path)
	}
	if filepath.IsAbs(path) {
		return path, nil
	}
	dir, err := os.Getwd()
	return dir + "/" + path, err
}

// ResolveDir also follows the last element. For a directory that does not exist
// it returns "", which holds no path.
func ResolveDir(dir string) string {
	resolved, _ := Resolve(dir + "/.")
	return resolved
}
