package replica

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/par3cast/par3cast/internal/bundle"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A change is the way from the tree that is listed to that of an update. It follows from those
// two alone, so that a restart finds the same again.
type change struct {
	manifest *bundle.Manifest
	old, new entries
	// What is in the way of a new entry goes first, and the rest last. Both are in the order of the tree.
	inTheWay, obsolete []*bundle.Entry
	// unmended says what stays wrong in the tree, if its preparation has found anything.
	unmended string
}

func (c *change) isEmpty() bool { return len(c.manifest.Items)+len(c.inTheWay)+len(c.obsolete) == 0 }

// plan fails unless an update is for the version that is listed.
func (r *Replica) plan(m *bundle.Manifest) (*change, error) {
	present := r.listing.version
	switch {
	case m.To.Made < present.Made:
		return nil, &OlderError{Update: m.To, Present: present}
	case m.Kind == bundle.Full:
	case present.Number > 0 && m.To.Tree == present.Tree:
		m = &bundle.Manifest{Header: m.Header}
	case present.Number == 0:
		why := fmt.Sprintf("it leads to version %v, and this directory has no whole earlier one", m.To.Ref())
		return nil, &BehindError{Why: why}
	case !slices.Contains(m.From, present.Tree):
		why := fmt.Sprintf("it leads to version %v, and does not start from %v, which is here", m.To.Ref(), present.Ref())
		return nil, &BehindError{Since: present.Ref(), Why: why}
	}
	c, err := r.newChange(m)
	if err != nil {
		return nil, bundle.MalformedError{Err: err}
	}
	return c, nil
}

func (r *Replica) newChange(m *bundle.Manifest) (*change, error) {
	c := &change{manifest: m, old: r.listing.entries}
	if m.Kind == bundle.Full {
		c.new = merge(nil, m)
	} else {
		c.new = merge(c.old, m)
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	var byFolded map[string]string
	if r.foldsNames() {
		var err error
		if byFolded, err = foldAll(c.new); err != nil {
			return nil, err
		}
	}
	c.sortOut(byFolded)
	return c, nil
}

// merge returns the tree that a manifest makes of another.
func merge(old entries, m *bundle.Manifest) entries {
	if len(m.Items) == 0 && len(m.Removed) == 0 {
		return old
	}
	merged := make(entries, 0, max(len(old), len(m.Items)))
	items := m.Items
	var ended string // the last directory that has gone, with all in it
	for _, e := range old {
		var replacement *bundle.Entry
		for len(items) > 0 && bundle.ComparePaths(items[0].Path, e.Path) <= 0 {
			if items[0].Path == e.Path {
				replacement = &items[0].Entry
			}
			merged = append(merged, items[0].Entry)
			items = items[1:]
		}
		_, isRemoved := slices.BinarySearchFunc(m.Removed, e.Path, bundle.ComparePaths)
		switch {
		case replacement != nil && replacement.IsDir(), bundle.IsBelow(e.Path, ended):
		case replacement != nil || isRemoved:
			ended = e.Path
		default:
			merged = append(merged, e)
		}
	}
	for i := range items {
		merged = append(merged, items[i].Entry)
	}
	return merged
}

func (c *change) check() error {
	m := c.manifest
	if err := bundle.CheckTree(c.new.all()); err != nil {
		return err
	}
	if bundle.DigestTree(c.new.all()) != m.To.Tree {
		return errors.New("it does not make the tree that it states")
	}
	for i := range m.Items {
		if path := m.Items[i].Path; bundle.Parent(path) == "." && safefs.IsReserved(path) {
			return fmt.Errorf("%q is the name of the staging area", path)
		}
	}
	for _, path := range m.Held {
		if e := c.old.find(path); e == nil || !e.IsFile() {
			return fmt.Errorf("it builds on %.300q, which is no file of the mirror", path)
		}
	}
	return nil
}

// sortOut finds the old entries that have to go. Where the file system takes some names for
// the same, byFolded has the new paths.
func (c *change) sortOut(byFolded map[string]string) {
	var blocking string // the last directory that is in the way
	var next int
	for e := range c.old.all() {
		for next < len(c.new) && bundle.ComparePaths(c.new[next].Path, e.Path) < 0 {
			next++
		}
		hasSuccessor := next < len(c.new) && c.new[next].Path == e.Path
		switch {
		case hasSuccessor && c.new[next].IsDir() == e.IsDir():
		case bundle.IsBelow(e.Path, blocking):
			c.inTheWay = append(c.inTheWay, e)
		case hasSuccessor || byFolded != nil && byFolded[fold(e.Path)] != "":
			c.inTheWay = append(c.inTheWay, e)
			blocking = e.Path
		default:
			c.obsolete = append(c.obsolete, e)
		}
	}
}

// foldsNames reports whether the file system takes "A" for "a".
func (r *Replica) foldsNames() bool {
	folds, _ := r.in.Dir.Has(r.work.File("LOCK"))
	return folds
}

func fold(path string) string { return strings.ToLower(norm.NFC.String(path)) }

func foldAll(tree entries) (map[string]string, error) {
	byFolded := map[string]string{}
	for e := range tree.all() {
		folded := fold(e.Path)
		if other := byFolded[folded]; other != "" {
			return nil, fmt.Errorf("this file system cannot keep %q and %q apart", other, e.Path)
		}
		byFolded[folded] = e.Path
	}
	return byFolded, nil
}

// item returns the update's entry at a path, or nil.
func (c *change) item(path string) *bundle.Item {
	items := c.manifest.Items
	i, isThere := slices.BinarySearchFunc(items, path, func(item bundle.Item, path string) int { return bundle.ComparePaths(item.Path, path) })
	if !isThere {
		return nil
	}
	return &items[i]
}

// renews reports whether the update writes or removes what is at an old path.
func (c *change) renews(path string) bool { return c.item(path) != nil || c.new.find(path) == nil }
