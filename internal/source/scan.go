package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/parallel"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A found entry has been seen but not yet added.
type found struct {
	name, path string
	info       fs.FileInfo
	err        error  // why it cannot be read
	keeps      filter // of what is in it
}

// A filter reports whether to list what is at a path of the file system. A nil one lists all.
type filter func(path string, isDirectory bool) bool

// excluding returns the filter for what is in dir, which goes under the name top.
// The patterns that are on disk start in dir.
func excluding(unwanted, onDisk glob.Set, dir, top string) filter {
	if unwanted.IsEmpty() {
		return nil
	}
	return func(path string, isDirectory bool) bool {
		within := strings.TrimPrefix(path, join(dir, ""))
		return !isMatchedBelow(unwanted, top, within, isDirectory) && !onDisk.Matches(within, isDirectory)
	}
}

// isMatchedBelow is for a path within a directory that was named. People write patterns both
// with that directory's name and without.
func isMatchedBelow(patterns glob.Set, top, within string, isDirectory bool) bool {
	return patterns.Matches(within, isDirectory) || !patterns.IsEmpty() && patterns.Matches(join(top, within), isDirectory)
}

// ScanPaths lists files and directories of this machine. Each goes under the last
// element of its path; if that is ".", the directory's content does. A link is
// followed only where it is named itself.
func ScanPaths(ctx context.Context, paths []string, unwanted glob.Set) (*Files, error) {
	if len(paths) == 0 {
		return nil, errors.New("no files were named")
	}
	s := newScanner(hostFS{})
	var tops []found
	for _, p := range paths {
		info, err := longpath.Stat(p)
		if err != nil {
			s.fail(p, err)
			continue
		}
		name, contents := topName(p)
		beside := unwanted.OnDisk(filepath.Dir(filepath.Clean(p)))
		if !contents && (unwanted.Matches(name, info.IsDir()) || beside.Matches(name, info.IsDir())) {
			continue
		}
		s.files.Label = cmp.Or(s.files.Label, name)
		switch {
		case contents:
			tops = append(tops, s.list(p, excluding(unwanted, unwanted.OnDisk(p), p, "."))...)
		case safefs.IsReserved(name):
			s.failures = append(s.failures, fmt.Errorf("cannot send %q: %w", p, errReserved))
		case info.IsDir() || info.Mode().IsRegular():
			tops = append(tops, found{name: name, path: p, info: info, err: s.tryOpen(p, info), keeps: excluding(unwanted, unwanted.OnDisk(p), p, name)})
		default:
			s.fail(p, notAFile(info.Mode()))
		}
	}
	return s.finish(ctx, tops)
}

// topName returns the name that a path goes under, and whether only its contents go.
func topName(path string) (name string, contents bool) {
	name = filepath.Base(path)
	contents = name == "."
	if abs, err := filepath.Abs(path); err == nil && (contents || name == "..") {
		name = filepath.Base(abs)
	}
	if name == string(filepath.Separator) {
		return "", true
	}
	return name, contents
}

// ScanFS lists everything in fsys.
func ScanFS(ctx context.Context, fsys fs.FS) (*Files, error) {
	return ScanFSWithout(ctx, fsys, glob.Set{})
}

// ScanFSWithout lists everything in fsys that is not unwanted.
func ScanFSWithout(ctx context.Context, fsys fs.FS, unwanted glob.Set) (*Files, error) {
	s := newScanner(fsys)
	tops := s.list(".", excluding(unwanted, glob.Set{}, ".", "."))
	if len(tops) > 0 {
		s.files.Label = tops[0].name
	}
	return s.finish(ctx, tops)
}

// A scanner fills in Files. It goes on after a failure, so as to report them all.
type scanner struct {
	files    *Files
	failures []error

	extend func(e *inputset.Entry, path string, info fs.FileInfo) error // may be nil
}

func newScanner(fsys fs.FS) *scanner {
	return &scanner{files: &Files{fsys: fsys, tops: map[int]string{}}}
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

// finish adds the entries at the top, and all below them.
func (s *scanner) finish(ctx context.Context, tops []found) (*Files, error) {
	slices.SortStableFunc(tops, func(a, b found) int { return cmp.Compare(a.name, b.name) })
	for i, top := range tops {
		switch {
		case i > 0 && top.name == tops[i-1].name:
			if other := tops[i-1]; !os.SameFile(top.info, other.info) {
				clash := fmt.Errorf("%q and %q would both arrive as %q", other.path, top.path, top.name)
				s.failures = append(s.failures, clash)
			}
		case safefs.IsReserved(top.name):
			s.files.Skipped = append(s.files.Skipped, fmt.Sprintf("%q has the name of a receiver's staging area", top.path))
		default:
			s.add(ctx, top, inputset.Top, 0)
		}
	}
	if len(s.files.entries) > inputset.MaxEntries {
		s.failures = append(s.failures, fmt.Errorf("there are more than %d entries to send", inputset.MaxEntries))
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if err := errors.Join(s.failures...); err != nil {
		return nil, err
	}
	return s.files, nil
}

func (s *scanner) list(dir string, keeps filter) (children []found) {
	entries, err := fs.ReadDir(s.files.fsys, dir)
	if err != nil {
		s.fail(dir, err)
	}
	if keeps != nil {
		entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !keeps(join(dir, e.Name()), e.IsDir()) })
	}
	const worthAWorker = 32
	children = make([]found, len(entries))
	parallel.Do(min(parallel.Workers(0), len(entries)/worthAWorker), len(entries), func(_, i int) {
		f := &children[i]
		f.name = entries[i].Name()
		f.path = join(dir, f.name)
		f.keeps = keeps
		f.info, f.err = s.info(entries[i], f.path)
		if f.err == nil {
			f.err = s.tryOpen(f.path, f.info)
		}
	})
	for _, f := range children {
		if f.info == nil {
			s.fail(f.path, f.err)
		}
	}
	return slices.DeleteFunc(children, func(f found) bool { return f.info == nil })
}

// info describes an entry of a listing, which is at path.
func (s *scanner) info(e fs.DirEntry, path string) (fs.FileInfo, error) {
	if longpath.IsLong(path) && s.onHost() {
		return longpath.Lstat(path)
	}
	return e.Info()
}

// join does not clean the path, for "link/.." need not be ".".
func join(dir, name string) string {
	if dir == "." {
		return name
	}
	return strings.TrimSuffix(dir, "/") + "/" + name
}

func (s *scanner) add(ctx context.Context, f found, parent, depth int) {
	f.info = s.withChangeTime(f.path, f.info)
	e := inputset.Entry{Name: f.name, Parent: parent, Attributes: s.attributes(f.info)}
	var err error
	switch mode := f.info.Mode(); {
	case ctx.Err() != nil:
		return
	case len(f.name) > math.MaxUint16 || depth >= inputset.MaxDepth:
		err = errors.New("its name is too long or it lies too deep")
	case mode.IsRegular():
		e.Size = f.info.Size()
		err = f.err
	case mode.IsDir() && f.name == safefs.Staging: // it has unfinished work, and what repairs have replaced
		s.files.Skipped = append(s.files.Skipped, fmt.Sprintf("%q has the name of a receiver's staging area", f.path))
		return
	case mode.IsDir():
		e.Kind = inputset.Directory
	case mode&fs.ModeSymlink != 0:
		e.Kind = inputset.Symlink
		e.Attributes = body.NoAttributes
		e.Target, err = fs.ReadLink(s.files.fsys, f.path)
	default:
		s.files.Skipped = append(s.files.Skipped, fmt.Sprintf("%q is %s", f.path, describe(mode)))
		return
	}
	if err == nil && s.extend != nil {
		err = s.extend(&e, f.path, f.info)
	}
	if err != nil {
		s.fail(f.path, err)
		return
	}
	index := len(s.files.entries)
	if index == cap(s.files.entries) { // append would grow a long slice in small steps
		s.files.entries = slices.Grow(s.files.entries, index/2+1)
	}
	s.files.entries = append(s.files.entries, e)
	s.files.stamps = append(s.files.stamps, stampOf(f.info))
	inode, _ := safefs.SharedInode(f.info)
	s.files.inodes = append(s.files.inodes, inode.Number())
	if parent == inputset.Top {
		s.files.tops[index] = f.path
	}
	if e.Kind == inputset.Directory {
		for _, child := range s.list(f.path, f.keeps) {
			s.add(ctx, child, index, depth+1)
		}
	}
}

// tryOpen finds an unreadable file before anything is sent.
func (s *scanner) tryOpen(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() || s.onHost() && isReadable(path) {
		return nil
	}
	f, err := s.files.fsys.Open(path)
	if err != nil {
		return err
	}
	return f.Close()
}

// withChangeTime completes info on Windows, where only an open file tells that time.
func (s *scanner) withChangeTime(path string, info fs.FileInfo) fs.FileInfo {
	if s.onHost() {
		return safefs.WithChangeTime(info, path)
	}
	if runtime.GOOS != "windows" || !info.Mode().IsRegular() {
		return info
	}
	f, err := s.files.fsys.Open(path)
	if err != nil {
		return info
	}
	defer f.Close()
	if timed, err := safefs.StatOpen(f); err == nil {
		return timed
	}
	return info
}

func (s *scanner) onHost() bool {
	_, is := s.files.fsys.(hostFS)
	return is
}

func (s *scanner) attributes(info fs.FileInfo) body.Attributes {
	a := body.Attributes{ModTime: info.ModTime(), Mode: body.ModeOf(info.Mode())}
	// File systems in memory leave the mode zero, and Windows makes one up.
	if a.Mode == 0 && safefs.ChangeTime(info) == 0 || filepath.Separator != '/' {
		a.Mode = body.NoMode
	}
	return a
}

var errReserved = fmt.Errorf("the name %q is kept for working directories", safefs.Staging)

func notAFile(mode fs.FileMode) error {
	return fmt.Errorf("it is %s, not a file or directory", describe(mode))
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
