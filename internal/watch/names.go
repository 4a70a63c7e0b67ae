package watch

import (
	"fmt"
	"path"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/source"
)

// prepareNames takes the folder as it was given. It leaves Base as the resolved directory that files are named from.
func (f *Folder) prepareNames(given string) error {
	f.unwanted = patterns{given: f.Unwanted, onDisk: f.Unwanted.OnDisk(given)}
	f.first = patterns{given: f.First, onDisk: f.First.OnDisk(given)}
	if f.Base == "" {
		f.Base = f.Dir
		return nil
	}
	resolved := source.ResolveDir(f.Base)
	name, err := source.NameIn(f.Base, resolved, f.Dir)
	if err != nil {
		return err
	}
	f.Base = resolved
	if name != "." {
		f.prefix = name + "/"
	}
	if f.Unwanted.Covers(name, true) {
		return fmt.Errorf("there is nothing to watch, since %q is left out", name)
	}
	return nil
}

// patterns are those of an option, and those of them for paths of this machine that lie in the folder.
type patterns struct{ given, onDisk glob.Set }

// matches takes a path in the folder. A notification may come from anywhere in it.
func (f *Folder) matches(p patterns, name string, isDirectory bool) bool {
	if p.given.IsEmpty() || name == "." {
		return false
	}
	// A send of the folder would have its name before each path, and take patterns that have it too.
	asSent := path.Join(filepath.Base(f.Dir), name)
	return p.given.Covers(name, isDirectory) || p.onDisk.Covers(name, isDirectory) ||
		p.given.Matches(asSent, isDirectory) || p.given.Matches(f.prefix+name, isDirectory)
}

// Gather is [source.Gather] for files of the folder, under their names from the base.
func (f *Folder) Gather(files []source.Known, inMemory int64, leftOut func(source.Known, error)) *source.Files {
	named := make([]source.Known, len(files))
	for i, k := range files {
		named[i] = source.Known{Path: f.prefix + k.Path, Info: k.Info}
	}
	return source.Gather(f.Base, named, inMemory, func(k source.Known, err error) {
		k.Path = strings.TrimPrefix(k.Path, f.prefix)
		leftOut(k, err)
	})
}
