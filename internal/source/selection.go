package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Selection is paths in a directory, each with the directories that lead to it.
type Selection struct {
	Base  string
	Paths []string // clean, relative and with slashes; "." is everything

	// Unwanted is left out in silence, even if it is one of the Paths.
	Unwanted glob.Set
	// Exclude returns why to leave out the file at a path of this machine, or nil. It may be nil.
	Exclude func(path string) error
	// Metadata keeps owners and extended attributes, and HardLinks those links.
	Metadata, HardLinks bool
	// Purpose is a verb for errors, as in "cannot protect".
	Purpose string

	onDisk glob.Set // the unwanted paths of this machine that lie in the base
}

// Scan lists the selection. It fails unless each of the Paths is listed itself, or unwanted.
func (sel Selection) Scan(ctx context.Context) (*Files, error) {
	s := newScanner(hostFS{})
	base := filepath.ToSlash(sel.Base)
	sel.onDisk = sel.Unwanted.OnDisk(sel.Base)
	sel.Paths = slices.DeleteFunc(slices.Clone(sel.Paths), sel.isUnwanted)
	unlisted := map[string]bool{}
	for _, p := range sel.Paths {
		unlisted[join(base, p)] = p != "."
	}
	m := &metadata{files: s.files, owners: sel.Metadata, hardLinks: sel.Metadata && sel.HardLinks, seen: map[safefs.Inode]int{}}
	s.extend = func(e *inputset.Entry, hostPath string, info fs.FileInfo) error {
		delete(unlisted, hostPath)
		return m.extend(e, hostPath, info)
	}
	files, err := s.finish(ctx, s.list(base, sel.filter(base)))
	if err != nil {
		return nil, err
	}

	var failures []error
	for _, p := range sel.Paths {
		if hostPath := join(base, p); unlisted[hostPath] {
			delete(unlisted, hostPath) // it may be named twice
			failures = append(failures, fmt.Errorf("cannot %s %q: %w", sel.Purpose, filepath.FromSlash(hostPath), sel.whyUnlisted(p)))
		}
	}
	if len(failures) > 0 {
		return nil, errors.Join(failures...)
	}
	return files, nil
}

// isUnwanted is for one of the Paths.
func (sel Selection) isUnwanted(name string) bool {
	if sel.Unwanted.IsEmpty() {
		return false
	}
	info, err := longpath.Lstat(filepath.Join(sel.Base, filepath.FromSlash(name)))
	isDirectory := err == nil && info.IsDir()
	return sel.Unwanted.Covers(name, isDirectory) || sel.onDisk.Covers(name, isDirectory)
}

func (sel Selection) whyExcluded(hostPath string) error {
	if sel.Exclude == nil {
		return nil
	}
	return sel.Exclude(hostPath)
}

// whyUnlisted explains why a scan has passed over one of the Paths.
func (sel Selection) whyUnlisted(name string) error {
	hostPath := filepath.Join(sel.Base, filepath.FromSlash(name))
	info, err := longpath.Lstat(hostPath)
	top, _, _ := strings.Cut(name, "/")
	switch {
	case err != nil:
		return err
	case safefs.IsReserved(top) || slices.Contains(strings.Split(name, "/"), safefs.Staging):
		return errReserved
	case info.Mode().Type()&^(fs.ModeDir|fs.ModeSymlink) != 0:
		return notAFile(info.Mode())
	}
	if err := sel.whyExcluded(hostPath); err != nil {
		return err
	}
	return errors.New("its directory does not list it under that spelling")
}

// filter returns the test of whether a path in base is selected.
func (sel Selection) filter(base string) filter {
	chosen := map[string]bool{}
	leading := map[string]bool{} // the directories above a chosen path
	for _, p := range sel.Paths {
		chosen[p] = true
		for p != "." {
			p = path.Dir(p)
			leading[p] = true
		}
	}
	return func(hostPath string, isDirectory bool) bool {
		name := strings.TrimPrefix(hostPath, join(base, ""))
		if leading[name] {
			return true
		}
		top := name
		for top != "." && !chosen[top] {
			top = path.Dir(top)
		}
		isUnwanted := top != name && isMatchedBelow(sel.Unwanted, top, strings.TrimPrefix(name, join(top, "")), isDirectory)
		isUnwanted = isUnwanted || sel.onDisk.Matches(name, isDirectory)
		return chosen[top] && !isUnwanted && sel.whyExcluded(filepath.FromSlash(hostPath)) == nil
	}
}

// metadata adds owners, extended attributes and hard links to the entries of a scan,
// as far as they are wanted.
type metadata struct {
	files     *Files
	owners    bool // and extended attributes
	hardLinks bool
	seen      map[safefs.Inode]int // the first entry of each file with several names
}

// extend completes the entry that is about to be added.
func (m *metadata) extend(e *inputset.Entry, hostPath string, info fs.FileInfo) error {
	if inode, shared := safefs.SharedInode(info); shared && e.Kind == inputset.File {
		switch first, isLink := m.seen[inode]; {
		case !isLink:
			m.seen[inode] = len(m.files.entries)
		case m.hardLinks:
			return m.link(e, first)
		default:
			m.countCopy(hostPath, first)
		}
	}
	if !m.owners || e.Kind == inputset.Symlink {
		return nil
	}
	f, err := longpath.Open(hostPath, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer f.Close()
	e.Owner = body.Owner(safefs.OwnerOf(info))
	xattrs, err := safefs.ReadXattrs(f)
	for _, x := range xattrs {
		e.Xattrs = e.Xattrs.With(x.Name, x.Value)
	}
	return err
}

func (m *metadata) countCopy(hostPath string, original int) {
	copies := &m.files.Copies
	if copies.Count == 0 {
		copies.Name = hostPath
		copies.Original = m.files.path(original)
	}
	copies.Count++
}

// link turns e into a hard link to an earlier entry.
func (m *metadata) link(e *inputset.Entry, original int) error {
	tree := inputset.Tree{Entries: m.files.entries}
	target, err := filepath.Rel(path.Join(".", tree.Path(e.Parent)), tree.Path(original))
	if err != nil {
		return err
	}
	e.Kind = inputset.HardLink
	e.Size = 0
	e.Target = filepath.ToSlash(target)
	return nil
}
