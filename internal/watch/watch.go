// Package watch finds the files in a folder that are ready to be sent, and
// remembers those that were.
//
// Rescans are the truth. Notifications only say where to look sooner.
package watch

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

// Options say what to watch.
type Options struct {
	Dir    string
	Settle time.Duration
	// After a send, a file is deleted, moved into MoveTo, or else kept.
	Delete bool
	MoveTo string
	// Ignore are files of this machine that are never sent.
	Ignore    []string
	OnWarning func(message string)
}

// A Folder is being watched. Only one goroutine may use it at a time.
type Folder struct {
	Options
	journal *journal
	hints   *hints
	waiting map[string]*candidate // by path
	warned  map[string]bool       // directories that could not be read at the last scan
	rescan  time.Time

	unrecorded bool // the journal could not be written when last tried
}

// A candidate is a file that has not been sent as it is now.
type candidate struct {
	source.Known
	due      time.Time
	failures int
	taken    bool
}

// Open starts to watch. Only one process can watch a folder.
func Open(o Options) (_ *Folder, err error) {
	f := &Folder{Options: o, waiting: map[string]*candidate{}}
	if f.Dir, err = resolve(o.Dir); err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", o.Dir, err)
	} else if _, err := os.ReadDir(f.Dir); err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", o.Dir, errors.Unwrap(err))
	}
	if o.MoveTo != "" {
		if err := f.prepareMoves(); err != nil {
			return nil, err
		}
	}
	f.Ignore = []string{f.MoveTo}
	for _, name := range o.Ignore {
		dir, _ := resolve(filepath.Dir(name))
		f.Ignore = append(f.Ignore, filepath.Join(dir, filepath.Base(name)))
	}
	if f.journal, err = openJournal(f.Dir); err != nil {
		return nil, err
	}
	f.hints = startHints()
	return f, nil
}

func resolve(name string) (string, error) {
	abs, err := filepath.Abs(name)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(abs)
}

// Close stops watching.
func (f *Folder) Close() error { return errors.Join(f.hints.close(), f.journal.close()) }

func (f *Folder) onHost(name string) string { return filepath.Join(f.Dir, filepath.FromSlash(name)) }

// Look brings the folder's state up to date.
func (f *Folder) Look() {
	changed, overflowed := f.hints.take()
	if start := time.Now(); overflowed || start.After(f.rescan) {
		f.scanAll()
		f.rescan = time.Now().Add(max(2*time.Second, 30*time.Since(start))) // a large folder is scanned less often
		return
	}
	for name := range changed {
		if rel, err := filepath.Rel(f.Dir, name); err == nil && filepath.IsLocal(rel) && rel != "." {
			f.visit(filepath.ToSlash(rel), &scan{found: map[string]bool{}})
		}
	}
}

// A scan is what one walk saw.
type scan struct {
	found      map[string]bool
	unreadable map[string]error
}

func (f *Folder) scanAll() {
	s := &scan{found: make(map[string]bool, len(f.journal.sent)), unreadable: map[string]error{}}
	f.visit(".", s)
	warned := map[string]bool{}
	for dir, err := range s.unreadable {
		if warned[dir] = true; !f.warned[dir] {
			f.OnWarning(fmt.Sprintf("cannot look into %q: %v", f.onHost(dir), err))
		}
	}
	f.warned = warned
	for name, c := range f.waiting {
		if !s.found[name] && !c.taken {
			delete(f.waiting, name)
		}
	}
	for name := range f.journal.sent {
		if !s.found[name] && len(s.unreadable) == 0 { // what is hidden is not gone
			delete(f.journal.sent, name)
		}
	}
	if s.unreadable["."] == nil {
		f.recorded(f.journal.mend())
	}
}

// recorded warns when the journal begins to fail. Sending goes on, from memory.
func (f *Folder) recorded(err error) {
	if err != nil && !f.unrecorded {
		f.OnWarning(err.Error())
	}
	f.unrecorded = err != nil
}

// visit looks at a path, and at all below it.
func (f *Folder) visit(name string, s *scan) {
	host := f.onHost(name)
	if safefs.IsReserved(path.Base(name)) || slices.Contains(f.Ignore, host) {
		return
	}
	info, err := os.Lstat(host)
	var entries []fs.DirEntry
	if err == nil && info.IsDir() {
		f.hints.add(host)
		entries, err = os.ReadDir(host)
	}
	switch {
	case err != nil && s.unreadable != nil && (name == "." || !errors.Is(err, fs.ErrNotExist)):
		s.unreadable[name] = errors.Unwrap(err)
	case err == nil && (info.Mode().IsRegular() || info.Mode()&fs.ModeSymlink != 0):
		s.found[name] = true
		f.note(source.Known{Path: name, Info: info})
	}
	for _, e := range entries {
		f.visit(path.Join(name, e.Name()), s)
	}
}

func (f *Folder) note(k source.Known) {
	c, stamp := f.waiting[k.Path], k.Stamp()
	if f.journal.sent[k.Path] != stamp && (c == nil || !c.taken && c.Stamp() != stamp) {
		f.waiting[k.Path] = &candidate{Known: k, due: time.Now().Add(f.Settle)}
	}
}

// isUnchanged looks at a file again.
func (f *Folder) isUnchanged(k source.Known) bool {
	info, err := os.Lstat(f.onHost(k.Path))
	return err == nil && source.Known{Info: info}.Stamp() == k.Stamp()
}

// Take returns files that have settled, oldest first, of up to so many bytes. A
// larger file comes alone. Each must go to Sent or Failed.
func (f *Folder) Take(bytes int64) (files []source.Known) {
	const mostFiles = 10_000
	var due []*candidate
	for _, c := range f.waiting {
		if !c.taken && !time.Now().Before(c.due) {
			due = append(due, c)
		}
	}
	slices.SortFunc(due, func(a, b *candidate) int { return cmp.Or(a.due.Compare(b.due), cmp.Compare(a.Path, b.Path)) })
	var writers writers
	for _, c := range due {
		if len(files) > 0 && (c.Info.Size() > bytes || len(files) == mostFiles) {
			break
		}
		switch {
		case c.Info.Mode().IsRegular() && writers.have(f.onHost(c.Path)):
		case !f.isUnchanged(c.Known):
			delete(f.waiting, c.Path)
			f.visit(c.Path, &scan{found: map[string]bool{}})
		default:
			c.taken, bytes, files = true, bytes-c.Info.Size(), append(files, c.Known)
		}
	}
	return files
}

// Failed has files tried again, later each time.
func (f *Folder) Failed(files ...source.Known) {
	for _, k := range files {
		c := f.waiting[k.Path]
		c.taken, c.due = false, time.Now().Add(min(time.Second<<min(c.failures, 20), 10*time.Minute))
		c.failures++
	}
}

// Sent deletes or moves those of some files that are unchanged, and records those that stay.
func (f *Folder) Sent(files []source.Known) {
	var writers writers
	stamps := map[string]string{}
	for _, k := range files {
		if delete(f.waiting, k.Path); !f.Delete && f.MoveTo == "" || f.dispose(k, &writers) != nil {
			stamps[k.Path] = k.Stamp()
		}
	}
	f.recorded(f.journal.add(stamps))
}
