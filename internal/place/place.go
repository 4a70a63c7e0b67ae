// Package place puts a set's tree into a directory.
//
// A file gets its name only when it is whole and synced. Nothing is written
// through a symbolic link, and no directory is ever replaced.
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

	"github.com/par3cast/par3cast/internal/body"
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
	// directory, and returns that name. Several calls run at once, and beside
	// Placed; each has a cursor of its own.
	Make(ctx context.Context, entry int, at *safefs.Cursor) (temp string, err error)

	// Placed is told, in rising order, of each made file that now has its name.
	Placed(entry int) error
}

// Options say how to place a tree. Of the functions, only OnOmitted may be nil.
type Options struct {
	Existing    Policy
	UnsafeLinks bool // make links that lead out of the directory, too
	Metadata    bool // apply owners, extended attributes, set-ID bits and FAT's read-only flag

	// Resumed finishes the directories that an interrupted run may have changed.
	Resumed bool
	// Compared says that whatever has the path of a file to be placed is known to differ from it.
	Compared bool
	// Outdated are the paths at which nothing is replaced, whatever the policy.
	Outdated map[string]bool

	OnFile    func(path string, size int64) // the file is in place, or was already
	OnWarning func(message string)
	OnRefused func(message string) // an entry cannot be stored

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

	dirs     map[int]*directory // those that can be written to
	done     bitset.BitSet
	siblings map[sibling][]int // made when a name is first found taken
	differs  map[string]bool   // paths already compared with the file that wants them

	next   *batch // nil while it is empty
	making []*batch
	maker  sync.Mutex
}

type directory struct {
	path           string
	fresh, changed bool
	restore        *fs.FileMode // the mode it had before we opened it up
}

// Tree places the directories and links of tree, and the files that content has.
// An entry that cannot be stored is reported, and the rest goes on.
func Tree(ctx context.Context, dir safefs.Dir, tree *inputset.Tree, content Content, o Options) (Result, error) {
	p := &placer{
		Options: o, dir: dir, tree: tree, content: content, checker: tree.NewChecker(),
		dirs: map[int]*directory{inputset.Top: {path: "."}}, differs: map[string]bool{},
	}
	err := p.each(ctx, map[inputset.Kind]step{inputset.File: p.file, inputset.Directory: p.directory})
	if err == nil {
		err = p.advance(ctx, 0)
	}
	for _, b := range p.making {
		_ = b.Wait() // there is an error already
	}
	if err == nil { // links go last, since their check looks at the directories
		err = p.each(ctx, map[inputset.Kind]step{inputset.Symlink: p.symlink, inputset.HardLink: p.hardLink})
	}
	return p.Result, errors.Join(err, p.finishDirectories())
}

type step func(ctx context.Context, entry int) error

func (p *placer) each(ctx context.Context, steps map[inputset.Kind]step) error {
	for i := range p.tree.Entries {
		e := &p.tree.Entries[i]
		if steps[e.Kind] == nil || p.dirs[e.Parent] == nil {
			continue
		}
		if err := checkName(e); err != nil {
			p.refuse(i, err)
		} else if err := errors.Join(ctx.Err(), p.tolerate(i, steps[e.Kind](ctx, i))); err != nil {
			return err
		}
	}
	return nil
}

func checkName(e *inputset.Entry) error {
	if e.Parent == inputset.Top && safefs.IsReserved(e.Name) {
		return errors.New("the staging area has that name")
	}
	return safefs.CheckName(e.Name)
}

// A nameError is a failure that concerns one name, not the disk as a whole.
type nameError struct{ error }

func ofName(err error) error {
	if err == nil || safefs.IsFull(err) || errors.Is(err, context.Canceled) {
		return err
	}
	if cause := errors.Unwrap(err); cause != nil { // drop the operation and its paths
		err = cause
	}
	return nameError{err}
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
	p.OnRefused(fmt.Sprintf("cannot store %q%s: %v", p.tree.Path(entry), what, why))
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
	if t.write {
		p.dirs[e.Parent].changed = true
	}
	if e.Kind == inputset.File {
		p.OnFile(t.path, e.Size)
	}
}

func (p *placer) directory(ctx context.Context, i int) error {
	t, err := p.resolve(ctx, i)
	if err == nil && t.write {
		mode := fs.FileMode(0o777)
		if wanted := p.tree.Entries[i].Mode; wanted != body.NoMode { // never more open than it will be
			mode = fs.FileMode(wanted)&fs.ModePerm | 0o700
		}
		err = p.dir.Mkdir(t.path, mode)
	}
	if err != nil {
		return ofName(err)
	}
	if p.settle(i, t); t.skipped {
		return nil
	}
	d := &directory{path: t.path, fresh: t.write, changed: t.write || p.Resumed}
	if !d.fresh && t.existing.Mode()&0o700 != 0o700 && p.dir.Chmod(t.path, t.existing.Mode()|0o700) == nil {
		d.restore = new(t.existing.Mode())
	}
	p.dirs[i] = d
	return nil
}

// finishDirectories syncs the directories that changed and sets their modes and
// times, deepest first. One that was there before keeps its mode unless the
// policy is to replace.
func (p *placer) finishDirectories() error {
	var changed []string
	for _, d := range p.dirs {
		if d.changed {
			changed = append(changed, d.path)
		}
	}
	at, err := p.dir.Cursor(), p.dir.Sync(changed)
	defer at.Close()
	for _, i := range slices.Backward(slices.Sorted(maps.Keys(p.dirs))[1:]) {
		d, a := p.dirs[i], p.tree.Entries[i].Attributes
		if d.restore != nil {
			err = errors.Join(err, p.dir.Chmod(d.path, *d.restore))
		}
		if !d.fresh && p.Existing != Replace {
			a.Mode = body.NoMode
		}
		if d.changed {
			p.warnOfAttributes(d.path, p.apply(at, d.path, a))
		}
	}
	return err
}
