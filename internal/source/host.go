package source

import (
	"io/fs"
	"os"
	"path/filepath"
)

// hostFS takes any path of this machine. os.DirFS would refuse absolute ones,
// and names that are not UTF-8.
type hostFS struct{}

func (hostFS) Open(name string) (fs.File, error)          { return openInput(name) }
func (hostFS) ReadDir(name string) ([]fs.DirEntry, error) { return os.ReadDir(name) }
func (hostFS) Lstat(name string) (fs.FileInfo, error)     { return os.Lstat(name) }

func (hostFS) ReadLink(name string) (string, error) {
	target, err := os.Readlink(name)
	return filepath.ToSlash(target), err
}
