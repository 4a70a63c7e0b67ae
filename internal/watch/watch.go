// Package watch finds the files in a folder that are ready to be sent, keeps track
// of which destinations lack them, and remembers those that all have got.
//
// Rescans are the truth. Notifications only say where to look sooner.
package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/internal/source"
)

// Options say what to watch.
type Options struct {
	Dir string
	// Base, if set, is a directory above it that the files are named from.
	Base string
	// Unwanted is neither sent nor disposed of.
	Unwanted glob.Set
	// First are the files that go before all others.
	First  glob.Set
	Settle time.Duration
	// Destinations is how many must get each file. Zero means one.
	Destinations int
	// Confirm is how many receivers must have each file, at the destinations that count any.
	Confirm int
	// After a send, a file is deleted, moved into MoveTo, or else kept.
	Delete bool
	MoveTo string
	// IsCatalogue says that every file counts as unsent, and that nothing is written into the folder.
	IsCatalogue bool
	// OneWay says that some destination does not confirm what it stores.
	OneWay bool
	// Ignore are files of this machine that are never sent.
	Ignore []string
	// RescansOnly leaves out the system's notifications.
	RescansOnly bool
	OnWarning   func(message string)
	// OnGone, if set, is told of each file that has changed or gone before it was sent.
	OnGone func(path string)
}

// A Folder is being watched. Only one goroutine may use it at a time.
type Folder struct {
	Options
	prefix          string // what stands before the name of each file: nothing, or the folder's path from the base
	unwanted, first patterns
	journal         *journal
	unrecorded      bool // the journal could not be written when last tried

	hints      *hints
	rescan     time.Time
	unreadable map[string]error // at the last scan
	outputs    []fs.FileInfo    // of the files to ignore

	waiting map[string]*candidate // by path
	queues  []*queue              // by destination

	undisposed undisposed
}

// Open starts to watch. Only one process can watch a folder.
func Open(o Options) (_ *Folder, err error) {
	f := &Folder{Options: o, hints: new(hints), waiting: map[string]*candidate{}}
	for range max(o.Destinations, 1) {
		f.queues = append(f.queues, newQueue())
	}
	if f.Dir, err = resolve(o.Dir); err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", o.Dir, err)
	}
	if _, err := os.ReadDir(f.Dir); err != nil {
		return nil, fmt.Errorf("cannot watch %q: %w", o.Dir, errors.Unwrap(err))
	}

	if err := f.prepareNames(o.Dir); err != nil {
		return nil, err
	}

	f.Ignore = nil
	if o.MoveTo != "" {
		if err := f.prepareMoves(); err != nil {
			return nil, err
		}
		f.Ignore = append(f.Ignore, f.MoveTo)
	}
	for _, name := range o.Ignore {
		if dir, err := resolve(filepath.Dir(name)); err == nil { // or else it may yet be made
			name = filepath.Join(dir, filepath.Base(name))
		}
		f.Ignore = append(f.Ignore, name)
	}

	if o.IsCatalogue {
		f.journal = new(journal)
	} else if f.journal, err = openJournal(f.Dir); err != nil {
		return nil, err
	}
	if !o.RescansOnly && hintsAreCheap {
		f.hints = startHints()
	}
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

// IsUnchanged looks at a file again, and reports whether it is still as it was known.
func (f *Folder) IsUnchanged(k source.Known) bool {
	host := f.onHost(k.Path)
	info, err := longpath.Lstat(host)
	return err == nil && source.Known{Info: safefs.WithChangeTime(info, host)}.Stamp() == k.Stamp()
}

// finish deletes or moves files that have left for every destination, and records those that stay.
func (f *Folder) finish(files []source.Known) {
	var writers writers
	stamps := map[string]string{}
	for _, k := range files {
		switch {
		case !f.Delete && f.MoveTo == "":
			stamps[k.Path] = k.Stamp()
		case f.Delete && f.OneWay && f.isLinkThatLeadsOut(k):
			f.OnWarning(fmt.Sprintf("%q was sent, but stays: it is a link that may lead out of the folder, which a receiver does not make by default", f.onHost(k.Path)))
			stamps[k.Path] = k.Stamp()
		default:
			if err := f.dispose(k, &writers); err != nil {
				f.OnWarning(fmt.Sprintf("%q was sent, but stays for now: %v", f.onHost(k.Path), err))
				stamps[k.Path] = k.Stamp()
				f.undisposed.add(k)
			}
		}
	}
	f.recorded(f.journal.add(stamps))
}

// isLinkThatLeadsOut reports whether a receiver may decline a link. Whether ".." after a
// name is safe depends on what the receiver has under that name, so it counts as not.
func (f *Folder) isLinkThatLeadsOut(k source.Known) bool {
	target, err := longpath.Readlink(f.onHost(k.Path))
	if err != nil {
		return false
	}
	if filepath.IsAbs(target) || path.IsAbs(filepath.ToSlash(target)) {
		return true
	}
	climbable := strings.Count(k.Path, "/")
	for name := range strings.SplitSeq(filepath.ToSlash(target), "/") {
		switch name {
		case "", ".":
		case "..":
			climbable--
		default:
			climbable = 0
		}
		if climbable < 0 {
			return true
		}
	}
	return false
}

// recorded warns when the journal begins to fail. Sending goes on, from memory.
func (f *Folder) recorded(err error) {
	if err != nil && !f.unrecorded {
		f.OnWarning(err.Error())
	}
	f.unrecorded = err != nil
}
