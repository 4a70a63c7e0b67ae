// Package source lists the files to pack and reads them as a block space.
//
// [ScanPaths], [ScanFS] and [Selection.Scan] list [Files]. [Files.Lay] places those in
// blocks, and the [Source] that it returns names their set, hashes them and reads
// the blocks. Every read notices a file that has changed since it was listed.
package source

import (
	"fmt"
	"io/fs"
	"os"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// Files are the entries found by a scan.
type Files struct {
	// Label is the name of the first thing listed, if it has one.
	Label string
	// Skipped says, for each entry that cannot be packed, what it is.
	Skipped []string
	// Copies are counted only by a [Selection].
	Copies Copies
	// Cargo is nil unless the files are a bundle.
	Cargo *Cargo

	fsys    fs.FS
	entries []inputset.Entry
	stamps  []stamp  // one for each entry
	inodes  []uint64 // likewise, after a scan
	kept    kept
	tops    map[int]string // the paths in fsys of the entries at the top
	version int64          // of files that are made of parts
	// openFixed, if set, opens files that cannot change, in place of fsys.
	openFixed func(entry int) (fs.File, error)
}

// A stamp changes when a file does.
type stamp struct{ size, modified, changed int64 }

func stampOf(info fs.FileInfo) stamp {
	return stamp{size: info.Size(), modified: info.ModTime().UnixNano(), changed: safefs.ChangeTime(info)}
}

func (s stamp) String() string { return fmt.Sprint(s.size, ":", s.modified, ":", s.changed) }

// Entries returns the entries themselves, in the order of a tree. Laying them out fills in their chunks.
func (f *Files) Entries() []inputset.Entry { return f.entries }

// A Mark tells, together with its size and time, whether a file is still the same.
type Mark struct {
	Changed int64 // in Unix nanoseconds; zero if it cannot be told
	Inode   uint64
}

// Mark returns that of an entry of a scan.
func (f *Files) Mark(entry int) Mark {
	return Mark{Changed: f.stamps[entry].changed, Inode: f.inodes[entry]}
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
	wanted := stampOf(safefs.WithChangeTime(info, name))
	for i, s := range f.stamps {
		if s != wanted {
			continue
		}
		if candidate, err := fs.Stat(f.fsys, f.path(i)); err == nil && os.SameFile(info, candidate) {
			return true
		}
	}
	return false
}
