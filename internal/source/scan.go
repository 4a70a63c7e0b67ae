// Package source lists the files to pack and reads them as a block space.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

// Files are the entries found by a scan.
type Files struct {
	// Label is the name of the first thing listed, if it has one.
	Label string
	// Skipped says, for each entry that cannot be packed, what it is.
	Skipped []string

	fsys    fs.FS
	entries []inputset.Entry
	stamps  []stamp // one for each entry
	kept    kept
	madeUp  *io.SectionReader // the one file, if it is stored nowhere
	tops    map[int]string    // the paths in fsys of the entries at the top
}

// A stamp changes when a file does.
type stamp struct{ size, modified, changed int64 }

func stampOf(info fs.FileInfo) stamp {
	return stamp{info.Size(), info.ModTime().UnixNano(), changeTime(info)}
}

func (s stamp) String() string { return fmt.Sprint(s.size, ":", s.modified, ":", s.changed) }

// A found entry has been seen but not yet added.
type found struct {
	name, path string
	info       fs.FileInfo
	err        error // why it cannot be read
}

// ScanPaths lists files and directories of this machine. Each goes under the last
// element of its path; if that is ".", the directory's content does. A link is
// followed only where it is named itself.
func ScanPaths(ctx context.Context, paths []string) (*Files, error) {
	if len(paths) == 0 {
		return nil, errors.New("no files were named")
	}
	s := newScanner(hostFS{})
	var tops []found
	for i, p := range paths {
		info, err := os.Stat(p)
		if err != nil {
			s.fail(p, err)
			continue
		}
		name := filepath.Base(p)
		contents := name == "."
		if abs, err := filepath.Abs(p); err == nil && (contents || name == "..") {
			name = filepath.Base(abs)
		}
		if name == string(filepath.Separator) {
			name, contents = "", true
		}
		if i == 0 {
			s.Label = name
		}
		switch {
		case contents:
			tops = append(tops, s.list(p)...)
		case info.IsDir() || info.Mode().IsRegular():
			tops = append(tops, found{name, p, info, s.tryOpen(p, info)})
		default:
			s.fail(p, fmt.Errorf("it is %s, not a file or directory", describe(info.Mode())))
		}
	}
	return s.finish(ctx, tops)
}

// ScanFS lists everything in fsys.
func ScanFS(ctx context.Context, fsys fs.FS) (*Files, error) {
	s := newScanner(fsys)
	tops := s.list(".")
	if len(tops) > 0 {
		s.Label = tops[0].name
	}
	return s.finish(ctx, tops)
}

type scanner struct {
	*Files
	failures []error

	// These may be nil.
	keep   func(path string) bool
	extend func(e *inputset.Entry, path string, info fs.FileInfo) error
}

func newScanner(fsys fs.FS) *scanner {
	return &scanner{Files: &Files{fsys: fsys, tops: map[int]string{}}}
}

func (s *scanner) fail(path string, err error) {
	s.failures = append(s.failures, readError(path, err))
}

func readError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %q: %w", path, err)
}

func (s *scanner) finish(ctx context.Context, tops []found) (*Files, error) {
	slices.SortStableFunc(tops, func(a, b found) int { return cmp.Compare(a.name, b.name) })
	for i, top := range tops {
		switch {
		case i > 0 && top.name == tops[i-1].name:
			if !os.SameFile(top.info, tops[i-1].info) {
				s.failures = append(s.failures, fmt.Errorf("%q and %q would both arrive as %q", tops[i-1].path, top.path, top.name))
			}
		case safefs.IsReserved(top.name):
			s.Skipped = append(s.Skipped, fmt.Sprintf("%q has the name of a receiver's staging area", top.path))
		default:
			s.add(ctx, top, inputset.Top, 0)
		}
	}
	if len(s.entries) > inputset.MaxEntries {
		s.failures = append(s.failures, fmt.Errorf("there are more than %d entries to send", inputset.MaxEntries))
	}
	if err := cmp.Or(ctx.Err(), errors.Join(s.failures...)); err != nil {
		return nil, err
	}
	return s.Files, nil
}

func (s *scanner) list(dir string) (children []found) {
	entries, err := fs.ReadDir(s.fsys, dir)
	if err != nil {
		s.fail(dir, err)
	}
	if s.keep != nil {
		entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !s.keep(join(dir, e.Name())) })
	}
	const worthAWorker = 32
	children = make([]found, len(entries))
	parallel.Do(min(parallel.Workers(0), len(entries)/worthAWorker), len(entries), func(_, i int) {
		f := &children[i]
		f.name, f.path = entries[i].Name(), join(dir, entries[i].Name())
		if f.info, f.err = entries[i].Info(); f.err == nil {
			f.err = s.tryOpen(f.path, f.info)
		}
	})
	return slices.DeleteFunc(children, func(f found) bool {
		if f.info == nil {
			s.fail(f.path, f.err)
		}
		return f.info == nil
	})
}

// join does not clean the path, for "link/.." need not be ".".
func join(dir, name string) string {
	if dir == "." {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

func (s *scanner) add(ctx context.Context, f found, parent, depth int) {
	e := inputset.Entry{Name: f.name, Parent: parent, Attributes: s.attributes(f.info)}
	var err error
	switch mode := f.info.Mode(); {
	case ctx.Err() != nil:
		return
	case len(f.name) > math.MaxUint16 || depth >= inputset.MaxDepth:
		err = errors.New("its name is too long or it lies too deep")
	case mode.IsRegular():
		e.Size, err = f.info.Size(), f.err
	case mode.IsDir():
		e.Kind = inputset.Directory
	case mode&fs.ModeSymlink != 0:
		e.Kind, e.Attributes = inputset.Symlink, body.NoAttributes
		e.Target, err = fs.ReadLink(s.fsys, f.path)
	default:
		s.Skipped = append(s.Skipped, fmt.Sprintf("%q is %s", f.path, describe(mode)))
		return
	}
	if err == nil && s.extend != nil {
		err = s.extend(&e, f.path, f.info)
	}
	if err != nil {
		s.fail(f.path, err)
		return
	}
	index := len(s.entries)
	if index == cap(s.entries) { // append would grow a long slice in small steps
		s.entries = slices.Grow(s.entries, index/2+1)
	}
	s.entries, s.stamps = append(s.entries, e), append(s.stamps, stampOf(f.info))
	if parent == inputset.Top {
		s.tops[index] = f.path
	}
	if e.Kind == inputset.Directory {
		for _, child := range s.list(f.path) {
			s.add(ctx, child, index, depth+1)
		}
	}
}

// tryOpen finds an unreadable file before anything is sent.
func (s *scanner) tryOpen(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() || s.onHost() && isReadable(path) {
		return nil
	}
	f, err := s.fsys.Open(path)
	if err != nil {
		return err
	}
	return f.Close()
}

func (s *scanner) onHost() bool {
	_, is := s.fsys.(hostFS)
	return is
}

func (s *scanner) attributes(info fs.FileInfo) body.Attributes {
	a := body.Attributes{ModTime: info.ModTime(), Mode: body.ModeOf(info.Mode())}
	// File systems in memory leave the mode zero, and Windows makes one up.
	if a.Mode == 0 && changeTime(info) == 0 || filepath.Separator != '/' {
		a.Mode = body.NoMode
	}
	return a
}

func describe(mode fs.FileMode) string {
	switch {
	case mode&fs.ModeSocket != 0:
		return "a socket"
	case mode&fs.ModeNamedPipe != 0:
		return "a named pipe"
	case mode&fs.ModeDevice != 0:
		return "a device"
	}
	return "a special file"
}

// path returns where entry i is in the file system.
func (f *Files) path(i int) string {
	if e := &f.entries[i]; e.Parent != inputset.Top {
		return join(f.path(e.Parent), e.Name)
	}
	return f.tops[i]
}

// Totals counts the entries, and the bytes in the files.
func (f *Files) Totals() (entries int, bytes int64) {
	_, bytes = (&inputset.Tree{Entries: f.entries}).Totals()
	return len(f.entries), bytes
}

// Includes reports whether the file of this machine at name is among the files.
func (f *Files) Includes(name string) bool {
	info, err := os.Stat(name)
	if err != nil {
		return false
	}
	for i, s := range f.stamps {
		if s == stampOf(info) {
			if candidate, err := fs.Stat(f.fsys, f.path(i)); err == nil && os.SameFile(info, candidate) {
				return true
			}
		}
	}
	return false
}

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
