package bundle

import (
	"iter"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
)

// formatVersion is the first byte of a manifest.
const formatVersion = 1

// A Kind says what a bundle is for.
type Kind uint8

// The kinds.
const (
	Plain  Kind = 1 + iota // files, to be delivered as any others are
	Update                 // what has changed in a mirror
	Full                   // all of a mirror
	Query                  // nothing: it asks which version of a mirror the receiver has
)

// Announced returns what announcements say of this kind.
func (k Kind) Announced() body.Bundle {
	switch k {
	case Plain:
		return body.FileBundle
	case Query:
		return body.MirrorQuery
	}
	return body.MirrorUpdate
}

// A Header is what a manifest says before its lists. Only a mirror's has more than a kind.
type Header struct {
	Kind   Kind
	Mirror MirrorID
	// To is the version that it makes, and From are the digests of the trees that an Update fits.
	To   Version
	From []fingerprint.Sum
}

// A Manifest says what a bundle holds.
type Manifest struct {
	Header
	Items []Item // in the order of a tree
	// Held are the receiver's files that runs refer to.
	Held []string
	// Removed are in the order of a tree. A directory stands for all that is in it.
	Removed []string
}

// An Item is an entry, and for a file the way to its content.
type Item struct {
	Entry
	// Turn says when it gets its name in a mirror: after all those with a lower one.
	Turn uint8
	Runs []Run
}

// A Run is a part of a file.
type Run struct {
	Length int64
	Origin
}

// An Origin is where some bytes come from.
type Origin struct {
	From Source
	// File is an index of the Items, or of the Held files. Offset is in that file.
	File   int32
	Offset int64
}

// A Source is a kind of origin.
type Source uint8

// The sources.
const (
	New     Source = iota // the next bytes of the frames
	Zeros                 // nowhere
	Earlier               // an earlier item, or an earlier part of the same
	Held                  // a file of the receiver's
)

// sourceBits of a run's first number hold its source, and the rest its length.
const sourceBits = 2

func (s Source) isFile() bool { return s == Earlier || s == Held }

// AllEntries yields those of the items.
func (m *Manifest) AllEntries() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for i := range m.Items {
			if !yield(&m.Items[i].Entry) {
				return
			}
		}
	}
}

// Totals counts the files and their bytes, as far as any disk goes.
func (m *Manifest) Totals() (files, bytes int64) {
	for i := range m.Items {
		if item := &m.Items[i]; item.IsFile() {
			files++
			bytes = min(bytes+item.Size, largestSize)
		}
	}
	return files, bytes
}

// Encode returns the manifest's file. Without lists that has under 40 bytes, which need no block.
func (m *Manifest) Encode() []byte {
	f := Fields{formatVersion, byte(m.Kind)}
	if m.Kind != Plain {
		f.Bytes(m.Mirror[:])
	}
	if m.Kind == Update || m.Kind == Full {
		f.Version(m.To)
	}
	if m.Kind == Update {
		f.Count(len(m.From))
		for _, tree := range m.From {
			f.Bytes(tree[:])
		}
	}
	if len(m.Items) == 0 && len(m.Removed) == 0 {
		return f
	}
	lists := m.encodeLists()
	f.Count(len(lists))
	return compress(f, lists)
}

func (m *Manifest) encodeLists() (f Fields) {
	for _, paths := range [][]string{m.Removed, m.Held} {
		f.Count(len(paths))
		for _, path := range paths {
			f.Text(path)
		}
	}
	f.Count(len(m.Items))
	for i := range m.Items {
		item := &m.Items[i]
		f.Entry(&item.Entry)
		f.Uint(uint64(item.Turn))
		if item.IsFile() {
			f.runs(item.Runs)
		}
	}
	return f
}

func (f *Fields) runs(runs []Run) {
	f.Count(len(runs))
	for _, run := range runs {
		f.Uint(uint64(run.Length)<<sourceBits | uint64(run.From))
		if run.From.isFile() {
			f.Uint(uint64(run.File))
			f.Uint(uint64(run.Offset))
		}
	}
}
