package watch

import (
	"strings"

	"github.com/par3cast/par3cast/internal/source"
)

// findPrefix leaves Base as the resolved directory that files are named from.
func (f *Folder) findPrefix() error {
	if f.Base == "" {
		f.Base = f.Dir
		return nil
	}
	resolved := source.ResolveDir(f.Base)
	name, err := source.NameIn(f.Base, resolved, f.Dir)
	f.Base = resolved
	if name != "." {
		f.prefix = name + "/"
	}
	return err
}

// isUnwanted takes a path in the folder. A notification may come from anywhere in it.
func (f *Folder) isUnwanted(name string, isDirectory bool) bool {
	if f.Unwanted.IsEmpty() || name == "." {
		return false
	}
	return f.Unwanted.Covers(name, isDirectory) || f.Unwanted.Matches(f.prefix+name, isDirectory)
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
