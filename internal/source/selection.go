package source

import (
	"context"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/inputset"
	"github.com/par3cast/par3cast/internal/longpath"
	"github.com/par3cast/par3cast/internal/safefs"
)

// A Selection is paths in a directory, each with the directories that lead to it.
type Selection struct {
	Base  string
	Paths []string // clean, relative and with slashes; "." is everything

	// Exclude names files to leave out, by their paths on this machine.
	Exclude func(path string) bool
	// Metadata keeps owners and extended attributes, and HardLinks those links.
	Metadata, HardLinks bool
}

// Scan lists the selection.
func (sel Selection) Scan(ctx context.Context) (*Files, error) {
	s := newScanner(hostFS{})
	base := filepath.ToSlash(sel.Base)
	s.keep = sel.filter(base)
	if sel.Metadata {
		m := &metadata{files: s.files, hardLinks: sel.HardLinks, seen: map[safefs.Inode]int{}}
		s.extend = m.extend
	}
	return s.finish(ctx, s.list(base))
}

// filter returns the test of whether a path in base is selected.
func (sel Selection) filter(base string) func(hostPath string) bool {
	chosen := map[string]bool{}
	leading := map[string]bool{} // the directories above a chosen path
	for _, p := range sel.Paths {
		chosen[p] = true
		for p != "." {
			p = path.Dir(p)
			leading[p] = true
		}
	}
	return func(hostPath string) bool {
		p := strings.TrimPrefix(hostPath, join(base, ""))
		if leading[p] {
			return true
		}
		for p != "." && !chosen[p] {
			p = path.Dir(p)
		}
		return chosen[p] && !sel.Exclude(filepath.FromSlash(hostPath))
	}
}

// metadata adds owners, extended attributes and hard links to the entries of a scan.
type metadata struct {
	files     *Files
	hardLinks bool
	seen      map[safefs.Inode]int // the first entry of each file with several names
}

// extend completes the entry that is about to be added.
func (m *metadata) extend(e *inputset.Entry, hostPath string, info fs.FileInfo) error {
	if inode, shared := safefs.SharedInode(info); shared && m.hardLinks && e.Kind == inputset.File {
		if first, ok := m.seen[inode]; ok {
			return m.link(e, first)
		}
		m.seen[inode] = len(m.files.entries)
	}
	if e.Kind == inputset.Symlink {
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
