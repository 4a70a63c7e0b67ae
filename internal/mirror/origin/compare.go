package origin

import (
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/source"
)

// A comparison holds a scan against the versions that an update starts from, without reading any file.
type comparison struct {
	// present has a record for each entry of the scan. That of a file which may have changed has no digest yet.
	present []record
	// held has, by entry, what all those versions have at its path, or nil.
	held []*record
	// gone is what they all have at the other paths.
	gone []*record
	// removed are the paths that any of them has, and whose directories are still there.
	removed []string
}

func compare(s *state, files *source.Files, since []bundle.Version) *comparison {
	tree := &inputset.Tree{Entries: files.Entries()}
	c := &comparison{present: make([]record, len(tree.Entries)), held: make([]*record, len(tree.Entries))}
	for i := range tree.Entries {
		c.present[i].Entry = bundle.EntryOf(tree, i)
		if c.present[i].IsFile() {
			c.present[i].mark = files.Mark(i)
		}
	}

	var entry int
	for i := range s.records {
		r := &s.records[i]
		for entry < len(c.present) && bundle.ComparePaths(c.present[entry].Path, r.Path) < 0 {
			entry++
		}
		isInAny := slices.ContainsFunc(since, func(v bundle.Version) bool { return r.isIn(v.Number) })
		isInAll := isInAny && !slices.ContainsFunc(since, func(v bundle.Version) bool { return !r.isIn(v.Number) })
		if entry == len(c.present) || c.present[entry].Path != r.Path {
			c.noteAbsent(r, isInAny, isInAll)
			continue
		}
		if isInAll {
			c.held[entry] = r
		}
		if r.isLatest() {
			c.present[entry].takeContentOf(r)
		}
	}
	return c
}

func (c *comparison) noteAbsent(r *record, isInAny, isInAll bool) {
	if isInAll {
		c.gone = append(c.gone, r)
	}
	isNoted := len(c.removed) > 0 && c.removed[len(c.removed)-1] == r.Path
	if isInAny && !isNoted && c.hasDirectory(bundle.Parent(r.Path)) {
		c.removed = append(c.removed, r.Path)
	}
}

func (c *comparison) hasDirectory(path string) bool {
	i, isThere := slices.BinarySearchFunc(c.present, path, func(r record, path string) int { return bundle.ComparePaths(r.Path, path) })
	return path == "." || isThere && c.present[i].IsDir()
}

// takeContentOf spares a file the reading, if it has not been touched since an earlier record.
func (r *record) takeContentOf(earlier *record) {
	if r.mark.Changed != 0 && r.mark == earlier.mark && r.looksLike(earlier) {
		r.Digest = earlier.Digest
		r.chunks = earlier.chunks
	}
}

// looksLike reports whether two records agree in all but their digests.
func (r *record) looksLike(other *record) bool {
	e := r.Entry
	e.Digest = other.Digest
	return e == other.Entry
}

// isUnchanged reports whether the receivers are known to have an entry as it is.
func (c *comparison) isUnchanged(entry int) bool {
	return c.held[entry] != nil && c.held[entry].Entry == c.present[entry].Entry
}

func (c *comparison) replacesAll() bool {
	return len(c.gone) > 0 && !slices.ContainsFunc(c.held, func(r *record) bool { return r != nil })
}

func (c *comparison) deletions() (n int64) {
	for _, r := range c.gone {
		if !r.IsDir() {
			n++
		}
	}
	return n
}
