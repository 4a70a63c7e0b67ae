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
	chosen, leading := map[string]bool{}, map[string]bool{}
	for _, p := range sel.Paths {
		for chosen[p] = true; p != "."; leading[p] = true {
			p = path.Dir(p)
		}
	}
	s := newScanner(hostFS{})
	base := filepath.ToSlash(sel.Base)
	s.keep = func(hostPath string) bool {
		p := strings.TrimPrefix(hostPath, join(base, ""))
		if leading[p] {
			return true
		}
		for p != "." && !chosen[p] {
			p = path.Dir(p)
		}
		return chosen[p] && !sel.Exclude(filepath.FromSlash(hostPath))
	}
	if sel.Metadata {
		s.extend = (&metadata{scanner: s, hardLinks: sel.HardLinks, seen: map[safefs.Inode]int{}}).extend
	}
	return s.finish(ctx, s.list(base))
}

type metadata struct {
	*scanner
	hardLinks bool
	seen      map[safefs.Inode]int
}

// extend completes the entry that is about to be added.
func (m *metadata) extend(e *inputset.Entry, hostPath string, info fs.FileInfo) (err error) {
	if inode, shared := safefs.SharedInode(info); shared && m.hardLinks && e.Kind == inputset.File {
		if first, ok := m.seen[inode]; ok {
			tree := inputset.Tree{Entries: m.entries}
			e.Target, err = filepath.Rel(path.Join(".", tree.Path(e.Parent)), tree.Path(first))
			e.Kind, e.Size, e.Target = inputset.HardLink, 0, filepath.ToSlash(e.Target)
			return err
		}
		m.seen[inode] = len(m.entries)
	}
	if e.Kind == inputset.Symlink {
		return nil
	}
	f, err := os.Open(hostPath)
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
