package inputset

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// IndexLimit returns the most bytes that Index can return, whatever the files
// hold. Call it before they are hashed.
func (t *Tree) IndexLimit() int {
	for i, e := range t.Files() {
		if e.Size > 0 { // the worst case is that no two files are alike
			binary.LittleEndian.PutUint64(e.Lead[:], uint64(i))
		}
	}
	packets, _ := t.Index(packetio.SetID{})
	return len(packets)
}

// Index returns the packets that describe the tree, end to end, and the ref of
// the Root. That comes last, so a reader who has it in order has them all.
func (t *Tree) Index(set packetio.SetID) (packets []byte, root packetio.Ref) {
	w := &indexWriter{
		tree:    t,
		set:     set,
		refs:    make([]packetio.Ref, len(t.Entries)),
		written: make(map[packetio.Ref]bool, len(t.Entries)),
		packets: make([]byte, 0, usualEntrySize*len(t.Entries)),
	}
	listing := w.listing(Top)
	last := t.Dialect.New(set, body.TypeRoot, body.Root{Blocks: uint64(t.Blocks), Listing: listing}.Encode(t.Dialect))
	if !body.HasOptions(t.Dialect) {
		w.pointAtTree(last.Ref())
	}
	return append(w.packets, last.Bytes()...), last.Ref()
}

// usualEntrySize is about what a small file adds to the index.
const usualEntrySize = 240

type indexWriter struct {
	tree    *Tree
	set     packetio.SetID
	next    int            // the entry to write next
	refs    []packetio.Ref // of each file and directory
	written map[packetio.Ref]bool
	packets []byte

	// Neighbours mostly have the same attributes.
	lastAttributes body.Attributes
	lastOptions    []packetio.Ref
}

// write adds a packet unless an equal one is there.
func (w *indexWriter) write(t packetio.Type, encoded []byte) packetio.Ref {
	p := w.tree.Dialect.New(w.set, t, encoded)
	if !w.written[p.Ref()] {
		w.written[p.Ref()] = true
		w.packets = append(w.packets, p.Bytes()...)
	}
	return p.Ref()
}

// listing writes everything inside a directory.
func (w *indexWriter) listing(dir int) (l body.Listing) {
	d := w.tree.Dialect
	for w.next < len(w.tree.Entries) && w.tree.Entries[w.next].Parent == dir {
		i := w.next
		e := &w.tree.Entries[w.next]
		w.next++
		switch e.Kind {
		case File:
			f := body.File{Name: e.Name, Lead: e.Lead, Hash: e.Hash, Options: w.options(e), Chunks: e.Chunks}
			w.refs[i] = w.write(body.TypeFile, f.Encode(d, uint64(w.tree.BlockSize)))
		case Directory:
			inner := w.listing(i)
			inner.Options = append(w.options(e), inner.Options...)
			w.refs[i] = w.write(body.TypeDirectory, body.Directory{Name: e.Name, Listing: inner}.Encode(d))
		default:
			if body.HasOptions(d) {
				l.Options = append(l.Options, w.link(e, packetio.Ref{}))
			}
			continue
		}
		l.Children = append(l.Children, w.refs[i])
	}
	slices.SortFunc(l.Children, func(a, b packetio.Ref) int { return bytes.Compare(a[:], b[:]) })
	return l
}

func (w *indexWriter) options(e *Entry) []packetio.Ref {
	if !body.HasOptions(w.tree.Dialect) || e.Attributes == body.NoAttributes {
		return nil
	}
	if w.lastOptions == nil || e.Attributes != w.lastAttributes {
		w.lastAttributes = e.Attributes
		w.lastOptions = []packetio.Ref{w.unix(e.Attributes, nil)}
	}
	return w.lastOptions
}

func (w *indexWriter) unix(a body.Attributes, targets []packetio.Ref) packetio.Ref {
	return w.write(body.TypeUnix, body.Unix{Attributes: a, Targets: targets}.Encode(w.tree.Dialect))
}

func (w *indexWriter) link(e *Entry, holder packetio.Ref) packetio.Ref {
	link := body.Link{Holder: holder, Hard: e.Kind == HardLink, Name: e.Name, Target: e.Target}
	return w.write(body.TypeLink, link.Encode(w.tree.Dialect))
}

// pointAtTree writes permissions and links as the draft has them, naming
// the packets that they belong to. Where several paths share a packet,
// as empty files of one name do, a path packet names each path instead.
func (w *indexWriter) pointAtTree(root packetio.Ref) {
	paths := map[packetio.Ref]int{}
	for _, ref := range w.refs {
		paths[ref]++
	}
	var (
		members []packetio.Ref
		inOrder []body.Attributes
		targets = map[body.Attributes][]packetio.Ref{}
		byPath  = map[int][]packetio.Ref{}
	)
	for i := range w.tree.Entries {
		e := &w.tree.Entries[i]
		switch a := e.Stored(w.tree.Dialect); {
		case e.Kind == Symlink && e.Parent == Top:
			members = append(members, w.link(e, root))
		case e.Kind == Symlink && paths[w.refs[e.Parent]] == 1:
			members = append(members, w.link(e, w.refs[e.Parent]))
		case e.Kind == Symlink:
			byPath[e.Parent] = append(byPath[e.Parent], w.link(e, packetio.Ref{}))
		case a == body.NoAttributes:
		case paths[w.refs[i]] > 1:
			byPath[i] = append(byPath[i], w.unix(a, nil))
		default:
			if targets[a] == nil {
				inOrder = append(inOrder, a)
			}
			targets[a] = append(targets[a], w.refs[i])
		}
	}
	for _, a := range inOrder {
		members = append(members, w.unix(a, targets[a]))
	}
	for i := range w.tree.Entries {
		if options := byPath[i]; options != nil {
			w.write(body.TypePath, body.Path{Path: w.tree.Path(i), Options: options}.Encode())
		}
	}
	if len(members) > 0 {
		w.write(body.TypeGroup, body.Group{Root: root, Members: members}.Encode())
	}
}
