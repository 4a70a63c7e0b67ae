package inplace

import (
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/par3cast/par3cast/internal/safefs"
	"github.com/par3cast/par3cast/par3/archive/internal/search"
)

// begunName is that of an empty file in the lot. It has a version, and the entry of a
// file that may have been written to.
const begunName = "v1-begun-%d"

// parkedName has a version, the offset in the block space from which on the file has
// its bytes, and letters that make the name a new one.
const parkedName = "v1-%d-%s"

// Parked lists what earlier runs have left in a lot.
func Parked(dir safefs.Dir, lot string) []search.Excerpt {
	entries, _ := fs.ReadDir(dir.FS(), lot) // mostly there is none
	var excerpts []search.Excerpt
	for _, e := range entries {
		var (
			offset  int64
			letters string
		)
		if _, err := fmt.Sscanf(e.Name(), parkedName, &offset, &letters); err != nil || offset < 0 {
			continue
		}
		if info, err := e.Info(); err == nil && info.Mode().IsRegular() {
			excerpts = append(excerpts, search.Excerpt{Path: path.Join(lot, e.Name()), Offset: offset, Length: info.Size()})
		}
	}
	return excerpts
}

// Begun returns the entries of the files that earlier runs may have written to, and so
// may have left with a wrong time.
func Begun(dir safefs.Dir, lot string) map[int]bool {
	notes, _ := fs.ReadDir(dir.FS(), lot) // mostly there is none
	entries := map[int]bool{}
	for _, note := range notes {
		if entry, ok := parseBegun(note.Name()); ok {
			entries[entry] = true
		}
	}
	return entries
}

func parseBegun(name string) (entry int, ok bool) {
	_, err := fmt.Sscanf(name, begunName, &entry)
	return entry, err == nil && entry >= 0
}

// MayHoldData reports whether a lot has more than the notes of [Begun]. What [Parked]
// passes over counts too, since a later version may have parked it.
func MayHoldData(dir safefs.Dir, lot string) bool {
	entries, err := fs.ReadDir(dir.FS(), lot)
	return err != nil || slices.ContainsFunc(entries, func(e fs.DirEntry) bool {
		_, isNote := parseBegun(e.Name())
		return !isNote
	})
}

func (m *Mender) noteBegun(entry int) error {
	if !m.hasLot {
		if err := m.job.Dir.MkdirAll(m.job.Lot, 0o700); err != nil {
			return err
		}
		if err := m.job.Dir.SyncPath(m.job.Lot); err != nil {
			return err
		}
		m.hasLot = true
	}
	return m.job.Dir.WriteFile(path.Join(m.job.Lot, fmt.Sprintf(begunName, entry)), nil, 0o600)
}
