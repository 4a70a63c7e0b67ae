// Package place puts a set's tree into a directory.
//
// A file gets its name only when it is whole and synced. Nothing is written
// through a symbolic link, and a directory is replaced only if a [Keeper] keeps it.
package place

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"sync"

	"github.com/bits-and-blooms/bitset"

	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Policy says what happens when a different file has the name already.
type Policy string

// The policies. The empty one is Keep.
const (
	Keep    Policy = "keep"    // number the new file
	Replace Policy = "replace" // replace the old file
	Skip    Policy = "skip"    // drop the new file
)

// Check fails for a policy that has no name here.
func (p Policy) Check() error {
	if p != "" && p != Keep && p != Replace && p != Skip {
		return fmt.Errorf("unknown choice %q for existing files: use %s, %s or %s", string(p), Keep, Replace, Skip)
	}
	return nil
}

// Content supplies a tree's files, by their entry numbers.
type Content interface {
	// Has reports whether a file is to be placed.
	Has(entry int) bool

	// Make writes the file's verified content under a temporary name in the
	// directory, and returns that name. What it does not write with temps, it
	// must have synced. Several calls run at once, and beside Placed.
	Make(ctx context.Context, entry int, temps *TempWriter) (temp string, err error)

	// Placed is told, in rising order, of each file that is now durably in place.
	Placed(entry int) error
}

// Options say how to place a tree. Of the functions, only OnOmitted may be nil.
type Options struct {
	Existing    Policy
	UnsafeLinks bool // make links that lead out of the directory, too
	Metadata    bool // apply owners, extended attributes, set-ID bits and FAT's read-only flag

	// Keeper, if set, keeps what is replaced.
	Keeper *Keeper
	// ClearWay, which needs a Keeper, also replaces a directory with another kind of entry,
	// and the reverse. A link to a directory in the tree's own directory stays.
	ClearWay bool

	// Resumed finishes the directories that an interrupted run may have changed.
	Resumed bool
	// Compared says that whatever has the path of a file to be placed is known to differ from it.
	Compared bool
	// Outdated are the paths at which nothing is replaced, whatever the policy.
	Outdated map[string]bool
	// Ignored are the entries that are passed over in silence.
	Ignored bitset.BitSet
	// Step, if not zero, is for a disk with little room: after every so many bytes,
	// files are named and content is told of them, before any more are made.
	Step int64

	OnFile    func(entry int, path string, size int64) // the file is in place, or was already
	OnWarning func(message string)
	OnRefused func(err error) // an entry cannot be stored

	// OnOmitted is told, beside OnWarning, of each entry that is left out on
	// purpose. For a directory, it is told of everything in it too.
	OnOmitted func(path, why string)
}

// A Result counts the entries that did not get their own names.
type Result struct{ Refused, Renamed int }

type placer struct {
	Options
	Result
	dir     safefs.Dir
	tree    *inputset.Tree
	content Content
	checker *inputset.Checker

	dirs     map[int]*directory // by entry: those that can be written to
	done     bitset.BitSet      // the entries that have their own names
	siblings map[sibling][]int  // made when a name is first found taken
	differs  map[string]bool    // paths already compared with the file that wants them

	next   *batch // nil while it is empty
	making []*batch
	maker  sync.Mutex // one batch is made at a time

	unsynced map[string]bool // the paths that the next commit syncs
	named    []int           // the files that the next commit tells content of
}

func newPlacer(dir safefs.Dir, tree *inputset.Tree, content Content, o Options) *placer {
	return &placer{
		Options:  o,
		dir:      dir,
		tree:     tree,
		content:  content,
		checker:  tree.NewChecker(),
		dirs:     map[int]*directory{inputset.Top: {path: "."}},
		differs:  map[string]bool{},
		unsynced: map[string]bool{},
	}
}

// Tree places the directories and links of tree, and the files that content has.
// An entry that cannot be stored is reported, and the rest goes on. If there is
// no error, all that was placed or found in place is durable.
func Tree(ctx context.Context, dir safefs.Dir, tree *inputset.Tree, content Content, o Options) (Result, error) {
	p := newPlacer(dir, tree, content, o)
	err := p.placeAll(ctx)
	for _, b := range p.making {
		_ = b.ready.Wait() // one is left only after an error
	}
	// Also after an error, what was placed is finished.
	err = errors.Join(err, p.commit())
	err = errors.Join(err, p.finishDirectories())
	return p.Result, err
}

func (p *placer) placeAll(ctx context.Context) error {
	if err := p.each(ctx, map[inputset.Kind]step{inputset.File: p.file, inputset.Directory: p.directory}); err != nil {
		return err
	}
	if err := p.advance(ctx, 0); err != nil {
		return err
	}
	// Links go last, since their check looks at the directories.
	return p.each(ctx, map[inputset.Kind]step{inputset.Symlink: p.symlink, inputset.HardLink: p.hardLink})
}

// commit makes the names given so far durable, and only then lets content know.
func (p *placer) commit() error {
	if err := p.Keeper.sync(); err != nil {
		return err
	}
	paths := slices.Collect(maps.Keys(p.unsynced))
	named := p.named
	clear(p.unsynced)
	p.named = nil
	// A consumer may have taken a file or directory away by now.
	for {
		err := p.dir.Sync(paths)
		if err == nil {
			break
		}
		before := len(paths)
		paths = slices.DeleteFunc(paths, p.isGone)
		if len(paths) == before || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	for _, entry := range named {
		if err := p.content.Placed(entry); err != nil {
			return err
		}
	}
	return nil
}

// syncWayTo has the next commit sync a directory and all above it.
func (p *placer) syncWayTo(dir string) {
	for ; dir != "."; dir = path.Dir(dir) {
		p.unsynced[dir] = true
	}
	p.unsynced["."] = true
}

func (p *placer) isGone(name string) bool {
	has, err := p.dir.Has(name)
	return err == nil && !has
}

// A step places one entry.
type step func(ctx context.Context, entry int) error

func (p *placer) each(ctx context.Context, steps map[inputset.Kind]step) error {
	for i := range p.tree.Entries {
		e := &p.tree.Entries[i]
		place := steps[e.Kind]
		if place == nil || p.dirs[e.Parent] == nil || p.Ignored.Test(uint(i)) {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := CheckName(e); err != nil {
			p.refuse(i, err)
			continue
		}
		if err := p.tolerate(i, place(ctx, i)); err != nil {
			return err
		}
	}
	return nil
}

// CheckName fails if an entry may not be stored under its name.
func CheckName(e *inputset.Entry) error {
	if e.Parent == inputset.Top && safefs.IsReserved(e.Name) {
		return errors.New("the staging area has that name")
	}
	return safefs.CheckStorable(e.Name)
}

// A nameError is a failure that concerns one name, not the disk as a whole.
type nameError struct{ error }

func ofName(err error) error {
	if err == nil || safefs.IsFull(err) || errors.Is(err, context.Canceled) {
		return err
	}
	if _, isNamed := errors.AsType[nameError](err); isNamed {
		return err
	}
	if cause := errors.Unwrap(err); cause != nil { // drop the operation and its paths
		err = cause
	}
	return nameError{error: err}
}

// tolerate reports a nameError, and returns any other.
func (p *placer) tolerate(entry int, err error) error {
	if named, ok := errors.AsType[nameError](err); ok {
		p.refuse(entry, named.error)
		return nil
	}
	return err
}

func (p *placer) refuse(entry int, why error) {
	p.Refused++
	what := ""
	if p.tree.Entries[entry].Kind == inputset.Directory {
		what = " or anything in it"
	}
	p.OnRefused(fmt.Errorf("cannot store %q%s: %w", p.tree.Path(entry), what, why))
}

func (p *placer) skip(entry int, why string) {
	p.OnWarning(fmt.Sprintf("skipped %q: %s", p.tree.Path(entry), why))
	p.omit(entry, why)
}

func (p *placer) omit(entry int, why string) {
	if p.OnOmitted == nil {
		return
	}
	p.OnOmitted(p.tree.Path(entry), why)
	// What is in a directory comes right after it.
	for i := entry + 1; i < len(p.tree.Entries) && p.tree.Entries[i].Parent >= entry; i++ {
		p.OnOmitted(p.tree.Path(i), "its directory was skipped")
	}
}

// settle records and reports where an entry ended up, if anywhere.
func (p *placer) settle(i int, t target) {
	e := &p.tree.Entries[i]
	switch {
	case t.skipped && p.Existing == Replace:
		p.skip(i, "a file that was signed later has that name")
		return
	case t.skipped:
		p.skip(i, "something else has that name")
		return
	case t.path == "":
		return
	case path.Base(t.path) == e.Name:
		p.done.Set(uint(i))
	default:
		p.Renamed++
		p.OnWarning(fmt.Sprintf("%q is stored as %q: something else has that name", p.tree.Path(i), t.path))
	}
	parent := p.dirs[e.Parent]
	switch {
	case t.write:
		parent.changed = true
		p.unsynced[parent.path] = true
	case e.Kind == inputset.File || p.Resumed: // whoever put it there may not have synced it
		p.syncWayTo(parent.path)
		if e.Kind == inputset.File {
			p.unsynced[t.path] = true
		}
	}
	if e.Kind == inputset.File {
		p.OnFile(i, t.path, e.Size)
	}
}
