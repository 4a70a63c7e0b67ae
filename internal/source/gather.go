package source

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Known file is one that was seen before, and must still be as it was then.
type Known struct {
	Path string      // in a directory, with slashes
	Info fs.FileInfo // from [safefs.WithChangeTime]
}

// Stamp returns a text that changes whenever the file does.
func (k Known) Stamp() string { return stampOf(k.Info).String() }

// StampWithoutChangeTime returns the stamp that the file has where change times are not known.
func (k Known) StampWithoutChangeTime() string {
	s := stampOf(k.Info)
	s.changed = 0
	return s.String()
}

// Gather lists known files and links of a directory, with the directories that
// lead to them. Files of up to inMemory bytes are read at once, so that they can
// no longer change. What cannot be taken goes to leftOut.
func Gather(dir string, files []Known, inMemory int64, leftOut func(Known, error)) *Files {
	g := &gatherer{scanner: newScanner(hostFS{}), dir: dir, directories: map[string]int{".": inputset.Top}}
	files = slices.SortedFunc(slices.Values(files), inTreeOrder)
	content := map[int]*[]byte{}
	for _, k := range files {
		e, data, err := g.load(k, inMemory)
		if err != nil {
			leftOut(k, err)
			continue
		}
		content[g.insert(e, k)] = data
	}
	g.files.Keep(0)
	for entry, data := range content {
		g.files.kept.content[entry].Store(data)
	}
	return g.files
}

func inTreeOrder(a, b Known) int {
	return slices.Compare(strings.Split(a.Path, "/"), strings.Split(b.Path, "/"))
}

// ErrUnacceptable reports a file that is beyond the fixed limits of every receiver.
var ErrUnacceptable = errors.New("no receiver would take it")

func checkAcceptable(name string) error {
	elements := strings.Split(name, "/")
	switch {
	case len(elements) > inputset.MaxDepth:
		return fmt.Errorf("%w: it lies more than %d names deep", ErrUnacceptable, inputset.MaxDepth)
	case safefs.IsReserved(elements[0]):
		return fmt.Errorf("%w: %q is the name of a receiver's staging area", ErrUnacceptable, elements[0])
	}
	return nil
}

type gatherer struct {
	*scanner
	dir         string
	directories map[string]int
}

func (g *gatherer) onHost(name string) string { return filepath.Join(g.dir, filepath.FromSlash(name)) }

func (g *gatherer) load(k Known, inMemory int64) (e inputset.Entry, content *[]byte, err error) {
	if err := checkAcceptable(k.Path); err != nil {
		return e, nil, err
	}
	name := g.onHost(k.Path)
	if k.Info.Mode()&fs.ModeSymlink != 0 {
		e = inputset.Entry{Kind: inputset.Symlink, Attributes: body.NoAttributes}
		e.Target, err = fs.ReadLink(g.files.fsys, name)
		return e, nil, err
	}
	e = inputset.Entry{Size: k.Info.Size(), Attributes: g.attributes(k.Info)}
	opened, err := g.files.fsys.Open(name)
	if err != nil {
		return e, nil, readError(name, err)
	}
	f := &File{file: opened, path: name, stamp: stampOf(k.Info)}
	if e.Size > inMemory {
		return e, nil, f.Close()
	}
	content, err = f.readWhole()
	return e, content, err
}

// insert adds an entry, after any directories that it needs.
func (g *gatherer) insert(e inputset.Entry, k Known) int {
	parent := path.Dir(k.Path)
	if _, ok := g.directories[parent]; !ok {
		directory := inputset.Entry{Kind: inputset.Directory, Attributes: body.NoAttributes}
		if info, err := longpath.Stat(g.onHost(parent)); err == nil {
			directory.Attributes = g.attributes(info)
		}
		g.directories[parent] = g.insert(directory, Known{Path: parent, Info: k.Info})
	}
	index := len(g.files.entries)
	e.Name = path.Base(k.Path)
	e.Parent = g.directories[parent]
	if e.Parent == inputset.Top {
		g.files.tops[index] = g.onHost(k.Path)
	}
	g.files.entries = append(g.files.entries, e)
	g.files.stamps = append(g.files.stamps, stampOf(k.Info))
	return index
}

// ForgetDirectoryTimes keeps the set's ID from changing with the files beside these.
func (f *Files) ForgetDirectoryTimes() {
	for i := range f.entries {
		if f.entries[i].Kind == inputset.Directory {
			f.entries[i].ModTime = body.NoAttributes.ModTime
		}
	}
}
