package replica

import (
	"errors"
	"io/fs"
	"iter"
	"slices"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/mirror/stored"
	"github.com/par3cast/par3cast/internal/safefs"
)

const (
	listingName  = "tree"
	listingMagic = "P3CMTREE"
)

// A listing is all that a mirror has delivered. Nothing else is ever deleted.
type listing struct {
	version bundle.Version
	entries entries
}

// entries are a whole tree, in its order.
type entries []bundle.Entry

func (l entries) all() iter.Seq[*bundle.Entry] {
	return func(yield func(*bundle.Entry) bool) {
		for i := range l {
			if !yield(&l[i]) {
				return
			}
		}
	}
}

// find returns the entry at a path, or nil.
func (l entries) find(path string) *bundle.Entry {
	i, isThere := slices.BinarySearchFunc(l, path, func(e bundle.Entry, path string) int { return bundle.ComparePaths(e.Path, path) })
	if !isThere {
		return nil
	}
	return &l[i]
}

func (l *listing) write(f *bundle.Fields) {
	f.Version(l.version)
	f.Count(len(l.entries))
	for e := range l.entries.all() {
		f.Entry(e)
	}
}

func (l *listing) read(r *bundle.FieldReader) {
	l.version = r.Version()
	l.entries = make(entries, r.Count(bundle.LeastEntryBytes))
	for i := range l.entries {
		l.entries[i] = r.Entry()
	}
	r.Fail(bundle.CheckTree(l.entries.all()))
}

// readListing returns an empty one if there is no file.
func readListing(dir safefs.Dir, name string) (listing, error) {
	var l listing
	err := stored.Read(dir, name, listingMagic, l.read)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return listing{}, nil
	case err != nil:
		return listing{}, err
	}
	return l, nil
}

func isDamaged(err error) bool { return errors.Is(err, stored.ErrDamaged) }

// forget makes the mirror one that has delivered nothing.
func (r *Replica) forget() error {
	r.listing = listing{}
	return errors.Join(r.dropIntent(), r.removeIfThere(listingName))
}

func (r *Replica) removeIfThere(name string) error {
	if err := r.in.Dir.Remove(r.work.File(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
