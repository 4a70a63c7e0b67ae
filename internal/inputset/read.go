package inputset

import (
	"cmp"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/packetio"
)

// ErrIncomplete reports that a packet which the tree needs has not come.
var ErrIncomplete = errors.New("the set's index is incomplete")

// wide is 1 on a 64-bit system, and 0 on a 32-bit one.
const wide = bits.UintSize / 64

// Limits on what a set may claim. On a 32-bit system, several blocks must fit in
// memory, and the index of every recovery block in an int.
const (
	MaxBlockSize = 1 << (27 + 3*wide)
	MaxBlocks    = 1 << (27 + 5*wide)
	MaxEntries   = 10_000_000
	MaxDepth     = 1024

	maxFileSize = MaxBlockSize * MaxBlocks
)

// ParseStart reads a Start packet and checks it against what we can serve.
func ParseStart(p packetio.Packet) (body.Start, error) {
	start, err := body.ParseStart(p)
	switch {
	case err != nil:
		return start, err
	case start.BlockSize == 0 || start.BlockSize > MaxBlockSize:
		return start, fmt.Errorf("block size %d is outside 1 to %d", start.BlockSize, MaxBlockSize)
	}
	return start, nil
}

// Tree builds the set's tree. Every chunk in it lies inside the block space, and
// no directory has two entries of one name.
func (c *Catalog) Tree() (*Tree, error) {
	if c.Start.Bytes() == nil || c.Root.Bytes() == nil {
		return nil, ErrIncomplete
	}
	root, err := body.ParseRoot(c.Root)
	if err != nil {
		return nil, err
	}
	r, err := c.newTreeReader(root)
	if err != nil {
		return nil, err
	}
	return r.read(c.Root.Ref(), root.Listing)
}

func (c *Catalog) newTreeReader(root body.Root) (*treeReader, error) {
	start, err := ParseStart(c.Start)
	if err != nil {
		return nil, err
	}
	if root.Blocks > MaxBlocks {
		return nil, fmt.Errorf("the set claims %d blocks; the limit is %d", root.Blocks, uint64(MaxBlocks))
	}
	r := &treeReader{
		tree: &Tree{
			Dialect:   c.Dialect,
			BlockSize: int(start.BlockSize),
			Blocks:    int64(root.Blocks),
			Absolute:  root.Attributes&absolutePaths != 0,
		},
		catalog: c,
		counts:  map[packetio.Ref]bulk{},
	}
	r.findPointers()
	return r, nil
}

// read builds the tree whose top is listed in the packet ref.
func (r *treeReader) read(ref packetio.Ref, top body.Listing) (*Tree, error) {
	top.Options = r.optionsOf(ref, Top, "", top.Options)
	count, err := r.count(top, 0)
	if err != nil {
		return nil, err
	}
	r.tree.Entries = make([]Entry, 0, count.entries)
	if err := r.expand(Top, top); err != nil {
		return nil, err
	}
	return r.tree, nil
}

// absolutePaths is a bit in a Root's attributes.
const absolutePaths = 1

// A treeReader builds a tree from a catalog.
type treeReader struct {
	tree    *Tree
	catalog *Catalog
	counts  map[packetio.Ref]bulk // what is below each directory

	// For the remains of a tree.
	lost     map[int]int // if not nil, counts each directory's lost entries, which are then no error
	topIsMix bool        // the top has entries of several directories, whose names may be equal

	// In the draft, options point at the tree.
	pointers map[packetio.Ref][]packetio.Ref
	byPath   map[string][]packetio.Ref
	unix     map[packetio.Ref]body.Attributes
	fat      map[packetio.Ref]body.FAT
}

// findPointers reads the options. One that is malformed counts as missing.
func (r *treeReader) findPointers() {
	r.pointers = map[packetio.Ref][]packetio.Ref{}
	r.byPath = map[string][]packetio.Ref{}
	r.unix = map[packetio.Ref]body.Attributes{}
	r.fat = map[packetio.Ref]body.FAT{}
	for p := range r.catalog.All() {
		var targets []packetio.Ref
		switch p.Type() {
		case body.TypeUnix:
			if u, err := body.ParseUnix(p); err == nil {
				r.unix[p.Ref()] = u.Attributes
				targets = u.Targets
			}
		case body.TypeFAT:
			if f, err := body.ParseFAT(p); err == nil {
				r.fat[p.Ref()] = f
				targets = f.Targets
			}
		case body.TypeLink:
			if l, err := body.ParseLink(p); err == nil {
				targets = []packetio.Ref{l.Holder}
			}
		case body.TypePath:
			if path, err := body.ParsePath(p); err == nil {
				r.byPath[path.Path] = path.Options
			}
		}
		for _, target := range targets {
			r.pointers[target] = append(r.pointers[target], p.Ref())
		}
	}
}

// optionsOf returns the options of the packet ref, as the entry name in dir.
func (r *treeReader) optionsOf(ref packetio.Ref, dir int, name string, own []packetio.Ref) []packetio.Ref {
	if body.HasOptions(r.tree.Dialect) {
		return own
	}
	if len(r.byPath) > 0 {
		if dir != Top {
			name = r.tree.Path(dir) + "/" + name
		}
		if options, ok := r.byPath[name]; ok {
			return options
		}
	}
	return r.pointers[ref]
}

// ErrTooManyEntries reports a set beyond [MaxEntries].
var ErrTooManyEntries = fmt.Errorf("the set has more than %d entries", MaxEntries)

var errTooDeep = fmt.Errorf("the set's directories nest more than %d deep", MaxDepth)

// An UnfoldError reports a tree that is far larger than its packets. A catalog
// with a higher MaxEntries allows it.
type UnfoldError struct{ Entries int64 }

func (e *UnfoldError) Error() string {
	return fmt.Sprintf("the set's few packets would unfold into %d entries or more", e.Entries)
}

// A bulk is the size of a part of the tree, once it is built.
type bulk struct {
	entries, bytes int64
	levels         int // of directories
}

// check lets a tree be far larger than its packets only if the user has said so.
func (r *treeReader) check(x bulk) error {
	const (
		always          = 256 << 20 // bytes that any tree may take
		timesItsPackets = 32        // and so many more for each byte of its packets
		longEntry       = 4096      // or so many for each entry that the user allows
	)
	allowed := always + timesItsPackets*int64(r.catalog.Size())
	if x.entries > MaxEntries {
		return ErrTooManyEntries
	}
	if x.bytes > allowed && (x.entries > r.catalog.MaxEntries || x.bytes > longEntry*r.catalog.MaxEntries) {
		return &UnfoldError{Entries: x.entries}
	}
	return nil
}

// count bounds the entries in and below a listing without building them. A few
// packets that list each other many times could otherwise claim billions.
func (r *treeReader) count(l body.Listing, depth int) (total bulk, _ error) {
	const entrySize = 200 // about what an Entry takes, beyond what it copies from its packet
	if depth > MaxDepth {
		return total, errTooDeep
	}
	for _, ref := range l.Options {
		if p := r.catalog.Lookup(ref); p.Type() == body.TypeLink {
			total.entries++
			total.bytes += entrySize + int64(len(p.Bytes()))
		}
	}
	for _, ref := range l.Children {
		p := r.catalog.Lookup(ref)
		if p.Bytes() == nil && r.lost == nil {
			return total, ErrIncomplete
		}
		below, known := r.counts[ref]
		if p.Type() == body.TypeDirectory && !known {
			dir, err := body.ParseDirectory(p)
			if err != nil {
				return total, err
			}
			dir.Options = append(dir.Options, r.pointers[ref]...)
			if below, err = r.count(dir.Listing, depth+1); err != nil {
				return total, err
			}
			below.levels++
			r.counts[ref] = below
		}
		total.entries += below.entries + 1
		total.bytes += below.bytes + entrySize + int64(len(p.Bytes()))
		total.levels = max(total.levels, below.levels)
		if depth+total.levels > MaxDepth { // it may have been counted higher up
			return total, errTooDeep
		}
		if err := r.check(total); err != nil {
			return total, err
		}
	}
	return total, r.check(total)
}

// expand adds the entries of a directory, and all below them.
func (r *treeReader) expand(dir int, l body.Listing) error {
	type child struct {
		name   string
		packet packetio.Packet
	}
	children := make([]child, 0, len(l.Children))
	for i, ref := range slices.Concat(l.Children, l.Options) {
		p := r.catalog.Lookup(ref)
		if i >= len(l.Children) && p.Type() != body.TypeLink {
			continue
		}
		if p.Bytes() == nil {
			r.lost[dir]++
			continue
		}
		name, err := body.ParseName(p)
		if err != nil {
			return err
		}
		children = append(children, child{name: name, packet: p})
	}
	slices.SortFunc(children, func(a, b child) int { return cmp.Compare(a.name, b.name) })

	unique := dir != Top || !r.topIsMix
	for i, c := range children {
		if unique && i > 0 && c.name == children[i-1].name {
			return fmt.Errorf("the set has two entries named %q in one directory", c.name)
		}
		if err := r.add(Entry{Name: c.name, Parent: dir, Attributes: body.NoAttributes}, c.packet); err != nil {
			return err
		}
	}
	return nil
}

func (r *treeReader) add(e Entry, p packetio.Packet) error {
	if len(r.tree.Entries) >= MaxEntries {
		return ErrTooManyEntries
	}
	switch p.Type() {
	case body.TypeFile:
		f, err := body.ParseFile(p, uint64(r.tree.BlockSize))
		if err != nil {
			return err
		}
		e.Chunks = slices.DeleteFunc(f.Chunks, func(c body.Chunk) bool { return c.Length == 0 })
		e.Lead = f.Lead
		e.Hash = f.Hash
		e.Attributes = r.attributes(r.optionsOf(p.Ref(), e.Parent, e.Name, f.Options))
		if err := r.measure(&e); err != nil {
			return fmt.Errorf("file %q: %w", e.Name, err)
		}
	case body.TypeDirectory:
		dir, err := body.ParseDirectory(p)
		if err != nil {
			return err
		}
		dir.Options = r.optionsOf(p.Ref(), e.Parent, e.Name, dir.Options)
		e.Kind = Directory
		e.Attributes = r.attributes(dir.Options)
		r.tree.Entries = append(r.tree.Entries, e)
		return r.expand(len(r.tree.Entries)-1, dir.Listing)
	default:
		l, err := body.ParseLink(p)
		if err != nil {
			return err
		}
		e.Kind = Symlink
		e.Target = l.Target
		if l.Hard {
			e.Kind = HardLink
		}
	}
	r.tree.Entries = append(r.tree.Entries, e)
	return nil
}

// attributes returns those of the one permissions packet among options. Two
// packets that disagree count as none.
func (r *treeReader) attributes(options []packetio.Ref) body.Attributes {
	found := body.NoAttributes
	for _, ref := range options {
		if a, ok := r.unix[ref]; ok {
			if found != body.NoAttributes && found != a {
				return body.NoAttributes
			}
			found = a
		}
	}
	for _, ref := range options {
		if f, ok := r.fat[ref]; ok {
			found.FAT = f.Flags
			found.ModTime = cmp.Or(found.ModTime, f.ModTime)
		}
	}
	return found
}

// measure checks a file's chunks and adds up its size.
func (r *treeReader) measure(e *Entry) error {
	size := uint64(r.tree.BlockSize)
	blocks := uint64(r.tree.Blocks)
	for _, c := range e.Chunks {
		if c.Length > uint64(maxFileSize-e.Size) {
			return errors.New("its size is absurd")
		}
		e.Size += int64(c.Length)
		if c.Unprotected {
			continue
		}
		whole, tail := c.Length/size, c.Length%size
		if whole > 0 && (whole > blocks || c.FirstBlock > blocks-whole) {
			return errors.New("it names blocks that the set does not have")
		}
		if tail > 0 && !body.IsInline(r.tree.Dialect, tail) && (c.Tail.Block >= blocks || c.Tail.Offset > size-tail) {
			return errors.New("its tail lies outside the set's blocks")
		}
	}
	if r.tree.lacksHash(e) {
		return r.admitWithoutHash(e)
	}
	return nil
}
