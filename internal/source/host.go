package source

import (
	"io/fs"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/longpath"
)

// hostFS takes any path of this machine. os.DirFS would refuse absolute ones,
// and names that are not UTF-8.
type hostFS struct{}

func (hostFS) Open(name string) (fs.File, error) {
	if longpath.IsLong(name) {
		return longpath.Open(name, os.O_RDONLY)
	}
	return openInput(name)
}

func (hostFS) ReadDir(name string) ([]fs.DirEntry, error) { return longpath.ReadDir(name) }
func (hostFS) Lstat(name string) (fs.FileInfo, error)     { return longpath.Lstat(name) }

func (hostFS) ReadLink(name string) (string, error) {
	target, err := longpath.Readlink(name)
	return filepath.ToSlash(target), err
}
