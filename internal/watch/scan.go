package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

const (
	// A folder is rescanned after rescanInterval, or after rescanRatio times as long as
	// the last scan took, so that a large one costs little.
	rescanInterval = 2 * time.Second
	rescanRatio    = 30
)

// Look brings the folder's state up to date.
func (f *Folder) Look() {
	f.disposeAgain()
	f.findOutputs()
	changed, overflowed := f.hints.take()
	if start := time.Now(); overflowed || !start.Before(f.rescan) {
		f.scanAll()
		f.rescan = time.Now().Add(max(rescanInterval, rescanRatio*time.Since(start)))
		return
	}
	for name := range changed {
		if rel, err := filepath.Rel(f.Dir, name); err == nil && filepath.IsLocal(rel) && rel != "." {
			f.visit(filepath.ToSlash(rel), newScan())
		}
	}
}

// findOutputs looks up the files to ignore, so that they are known under any name.
func (f *Folder) findOutputs() {
	f.outputs = f.outputs[:0]
	for _, name := range f.Ignore {
		if info, err := os.Stat(name); err == nil {
			f.outputs = append(f.outputs, info)
		}
	}
}

func (f *Folder) isOutput(info fs.FileInfo) bool {
	return slices.ContainsFunc(f.outputs, func(output fs.FileInfo) bool { return os.SameFile(info, output) })
}

// A scan is what one walk saw.
type scan struct {
	found      map[string]bool
	unreadable map[string]error
}

func newScan() *scan { return &scan{found: map[string]bool{}, unreadable: map[string]error{}} }

func (f *Folder) scanAll() {
	s := newScan()
	f.visit(".", s)
	for dir, err := range s.unreadable {
		if f.unreadable[dir] == nil {
			f.OnWarning(fmt.Sprintf("cannot look into %q: %v", f.onHost(dir), err))
		}
	}
	f.unreadable = s.unreadable

	for name := range f.waiting {
		if !s.found[name] && !s.hides(name) {
			f.forget(name)
		}
	}
	for name := range f.journal.sent {
		if !s.found[name] && !s.hides(name) {
			delete(f.journal.sent, name)
		}
	}
	if s.unreadable["."] == nil {
		f.recorded(f.journal.mend())
	}
}

// hides reports whether a path could not be looked at. What is hidden is not gone.
func (s *scan) hides(name string) bool {
	for ; s.unreadable[name] == nil; name = path.Dir(name) {
		if name == "." {
			return false
		}
	}
	return true
}

// visit looks at a path, and at all below it.
func (f *Folder) visit(name string, s *scan) {
	host := f.onHost(name)
	if path.Base(name) == safefs.Staging || slices.Contains(f.Ignore, host) {
		return
	}
	info, err := longpath.Lstat(host)
	if f.matches(f.unwanted, name, err == nil && info.IsDir()) {
		return
	}
	var entries []fs.DirEntry
	if err == nil && info.IsDir() {
		f.hints.add(host)
		entries, err = longpath.ReadDir(host)
	}
	switch {
	case err != nil && (name == "." || !errors.Is(err, fs.ErrNotExist)):
		s.unreadable[name] = err
		if cause := errors.Unwrap(err); cause != nil { // the warning has the path
			s.unreadable[name] = cause
		}
	case err != nil:
		f.forget(name)
	case f.isOutput(info):
	case info.Mode().IsRegular() || info.Mode()&fs.ModeSymlink != 0:
		s.found[name] = true
		f.note(source.Known{Path: name, Info: safefs.WithChangeTime(info, host)})
	}
	for _, e := range entries {
		f.visit(path.Join(name, e.Name()), s)
	}
}

// note queues a file for every destination, unless it is known as it is.
func (f *Folder) note(k source.Known) {
	stamp := k.Stamp()
	f.journal.completeStamp(k)
	if known := f.waiting[k.Path]; f.journal.sent[k.Path] == stamp || known != nil && known.Stamp() == stamp {
		return
	}
	f.forget(k.Path)
	c := &candidate{Known: k, lacking: len(f.queues), isFirst: f.matches(f.first, k.Path, false)}
	f.waiting[k.Path] = c
	for _, q := range f.queues {
		q.entries[k.Path] = &entry{file: c, due: time.Now().Add(f.Settle)}
	}
}

// forget takes a file out of all queues.
func (f *Folder) forget(name string) {
	if f.waiting[name] != nil && f.OnGone != nil {
		f.OnGone(name)
	}
	delete(f.waiting, name)
	for _, q := range f.queues {
		delete(q.entries, name)
	}
}
