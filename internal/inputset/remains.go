package inputset

import (
	"maps"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// Remains are what is left of a tree that has lost some of its packets.
type Remains struct {
	// Tree is what the Root still leads to. Without the Root it has no entries, and its
	// number of blocks is a guess.
	Tree     *Tree
	RootLost bool
	// Gaps are the directories of Tree that list lost packets.
	Gaps []Gap

	// Orphans has, at its top, the files and directories that no surviving packet lists.
	// Their names may be equal.
	Orphans *Tree
}

// A Gap is a directory with entries of which not even the names are known.
type Gap struct {
	Path    string // empty for the top
	Entries int
	Orphan  bool // the path is one in Remains.Orphans
}

// Remains is like Tree, but passes over the packets that are lost. It needs the Start packet.
func (c *Catalog) Remains() (*Remains, error) {
	remains := &Remains{RootLost: c.Root.Bytes() == nil}
	root := body.Root{Blocks: MaxBlocks}
	if !remains.RootLost {
		parsed, err := body.ParseRoot(c.Root)
		if err != nil {
			return nil, err
		}
		root = parsed
	}
	var err error
	if remains.Tree, err = remains.read(c, root, false); err != nil {
		return nil, err
	}
	orphans := body.Root{Blocks: root.Blocks, Listing: body.Listing{Children: c.unlisted(root)}}
	if remains.Orphans, err = remains.read(c, orphans, true); err != nil {
		return nil, err
	}
	if remains.RootLost {
		remains.Orphans.Blocks = c.guessBlocks(remains.Orphans)
		remains.Tree.Blocks = remains.Orphans.Blocks
	}
	return remains, nil
}

// read builds a tree and notes its gaps.
func (m *Remains) read(c *Catalog, root body.Root, orphan bool) (*Tree, error) {
	r, err := c.newTreeReader(root)
	if err != nil {
		return nil, err
	}
	r.lost = map[int]int{}
	r.topIsMix = orphan
	ref := c.Root.Ref()
	if orphan || m.RootLost { // no link belongs to this top, and no path is known below it
		ref = c.Start.Ref()
		r.byPath = nil
	}
	tree, err := r.read(ref, root.Listing)
	if err != nil {
		return nil, err
	}
	for _, dir := range slices.Sorted(maps.Keys(r.lost)) {
		m.Gaps = append(m.Gaps, Gap{Path: tree.Path(dir), Entries: r.lost[dir], Orphan: orphan})
	}
	return tree, nil
}

// unlisted returns the set's own File and Directory packets that neither root nor another
// of them lists. An inherited one may be of a file that the set no longer has.
func (c *Catalog) unlisted(root body.Root) (refs []packetio.Ref) {
	listed := map[packetio.Ref]bool{}
	for _, ref := range root.Children {
		listed[ref] = true
	}
	for _, p := range c.packets {
		if p.Set() != c.ID || p.Type() != body.TypeFile && p.Type() != body.TypeDirectory {
			continue
		}
		refs = append(refs, p.Ref())
		if p.Type() == body.TypeDirectory {
			dir, _ := body.ParseDirectory(p) // reading the tree reports a malformed one
			for _, ref := range dir.Children {
				listed[ref] = true
			}
		}
	}
	return slices.DeleteFunc(refs, func(ref packetio.Ref) bool { return listed[ref] })
}

// guessBlocks counts the blocks up to the last that a packet names. If there are more,
// what is solved will not have its hash.
func (c *Catalog) guessBlocks(t *Tree) (blocks int64) {
	for _, e := range t.Files() {
		for x := range t.Extents(e) {
			if x.InBlocks() {
				_, end := t.BlocksOf(x)
				blocks = max(blocks, end)
			}
		}
	}
	if checks := c.Checks(); len(checks.ranges) > 0 {
		if end := int64(checks.end(checks.ranges[len(checks.ranges)-1])); end > blocks {
			blocks = end + 1 // the last file is lost too, and its tail has no checksum
		}
	}
	for _, p := range c.packets {
		if !body.IsMatrix(p.Type()) {
			continue
		}
		if m, err := body.ParseMatrix(p); err == nil && m.End <= MaxBlocks {
			blocks = max(blocks, int64(m.End))
		}
	}
	return min(blocks, MaxBlocks)
}

// Join returns Tree with some orphans in it. Homes gives the names of the directories that
// lead to each of those, by its entry. An orphan whose path is taken is left out, and listed.
func (m *Remains) Join(homes map[int][]string) (joined *Tree, leftOut []int) {
	top := &branch{entry: Entry{Kind: Directory}}
	graft(m.Tree, func(int) *branch { return top })
	leftOut = graft(m.Orphans, func(orphan int) *branch {
		home, ok := homes[orphan]
		if !ok {
			return nil
		}
		return top.reach(home)
	})
	joined = &Tree{Dialect: m.Tree.Dialect, BlockSize: m.Tree.BlockSize, Blocks: m.Tree.Blocks, Absolute: m.Tree.Absolute}
	top.flatten(joined, Top)
	return joined, leftOut
}

// A branch is an entry in a tree that can still grow.
type branch struct {
	entry    Entry
	children map[string]*branch
}

// add returns nil if b is nil or no directory, or if the name is taken.
func (b *branch) add(e Entry) *branch {
	if b == nil || b.entry.Kind != Directory || b.children[e.Name] != nil {
		return nil
	}
	if b.children == nil {
		b.children = map[string]*branch{}
	}
	b.children[e.Name] = &branch{entry: e}
	return b.children[e.Name]
}

// reach follows a path, and adds the directories that it lacks. It returns nil if a file is in the way.
func (b *branch) reach(names []string) *branch {
	for _, name := range names {
		b.add(Entry{Name: name, Kind: Directory, Attributes: body.NoAttributes})
		b = b.children[name]
		if b == nil {
			return nil
		}
	}
	return b
}

// graft puts each entry at the top of t into its home, and lists those that found no place.
func graft(t *Tree, home func(entry int) *branch) (leftOut []int) {
	branches := make([]*branch, len(t.Entries))
	for i, e := range t.Entries {
		if e.Parent != Top {
			branches[i] = branches[e.Parent].add(e)
			continue
		}
		branches[i] = home(i).add(e)
		if branches[i] == nil {
			leftOut = append(leftOut, i)
		}
	}
	return leftOut
}

// flatten appends what is below b, which is the entry parent of t.
func (b *branch) flatten(t *Tree, parent int) {
	for _, name := range slices.Sorted(maps.Keys(b.children)) {
		child := b.children[name]
		child.entry.Parent = parent
		t.Entries = append(t.Entries, child.entry)
		child.flatten(t, len(t.Entries)-1)
	}
}
