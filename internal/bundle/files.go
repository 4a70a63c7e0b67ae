package bundle

import (
	"context"
	"io"
	"io/fs"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/fingerprint"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/place"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/packetio"
)

// Entries returns the items as a tree has them, and the item of each. The directories that lead
// to them are added where the manifest has none, with no attributes and the item -1.
func (m *Manifest) Entries() (entries []inputset.Entry, items []int) {
	type directory struct {
		path  string
		entry int
	}
	way := []directory{{entry: inputset.Top}} // from the top down to the last item
	add := func(e *Entry, item int) {
		entries = append(entries, inputset.Entry{
			Name:       e.Path[strings.LastIndexByte(e.Path, '/')+1:],
			Parent:     way[len(way)-1].entry,
			Kind:       e.Kind,
			Attributes: e.Attributes(),
			Target:     e.Target,
			Size:       e.Size,
			Hash:       e.Digest.Sum(),
		})
		items = append(items, item)
		if e.IsDir() {
			way = append(way, directory{path: e.Path, entry: len(entries) - 1})
		}
	}
	for i := range m.Items {
		path := m.Items[i].Path
		for len(way) > 1 && !IsBelow(path, way[len(way)-1].path) {
			way = way[:len(way)-1]
		}
		for end := len(way[len(way)-1].path) + 1; end < len(path); end++ {
			if path[end] == '/' {
				add(&Entry{Path: path[:end], Kind: inputset.Directory, Mode: body.NoMode}, -1)
			}
		}
		add(&m.Items[i].Entry, i)
	}
	return entries, items
}

// Files are those of a bundle that was unpacked. They are a [place.Content] for their Tree.
type Files struct {
	manifest *Manifest
	site     Site
	tree     *inputset.Tree
	items    []int // by entry
}

// FilesAt returns the files of a manifest that are at a site already.
func FilesAt(m *Manifest, at Site) *Files { return &Files{manifest: m, site: at} }

// Tree returns the bundle's entries. Its files have their hashes, and are in no blocks.
func (f *Files) Tree() *inputset.Tree {
	const anyBlockSize = 1 << 10
	if f.tree == nil {
		var entries []inputset.Entry
		entries, f.items = f.manifest.Entries()
		f.tree = inputset.Lay(packetio.Standard, anyBlockSize, entries)
	}
	return f.tree
}

// Has implements place.Content.
func (f *Files) Has(int) bool { return true }

// Make implements place.Content.
func (f *Files) Make(_ context.Context, entry int, _ *place.TempWriter) (string, error) {
	return f.site.nameOf(f.items[entry]), nil
}

// Placed implements place.Content.
func (f *Files) Placed(int) error { return nil }

// Digest returns that of a file of the Tree.
func (f *Files) Digest(entry int) fingerprint.Digest { return f.manifest.Items[f.items[entry]].Digest }

// Open reads a file of the Tree that has not been placed yet.
func (f *Files) Open(entry int) (io.ReadCloser, error) { return f.open(entry) }

func (f *Files) open(entry int) (fs.File, error) {
	return f.site.Work.Top().OpenDespiteMode(f.site.nameOf(f.items[entry]))
}

// Source returns the files as if they had been scanned, to make a set of them.
func (f *Files) Source() *source.Files {
	f.Tree() // for the items
	entries, _ := f.manifest.Entries()
	return source.Opened(entries, f.open)
}
