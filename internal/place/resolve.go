package place

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/par3cast/par3cast/internal/inputset"
)

// A target is where an entry belongs.
type target struct {
	path     string
	write    bool        // false if the entry is there already
	skipped  bool        // it goes nowhere
	existing fs.FileInfo // what has the path now
}

// resolve applies the policy for existing files to an entry.
func (p *placer) resolve(ctx context.Context, i int) (target, error) {
	e := &p.tree.Entries[i]
	for n := 0; ; n++ {
		name := numbered(e, n)
		if n > 0 && p.alike(e.Parent, name) != nil {
			continue
		}
		t := target{path: path.Join(p.dirs[e.Parent].path, name), write: true}
		info, err := p.dir.Lstat(t.path)
		if errors.Is(err, fs.ErrNotExist) {
			return t, nil
		} else if err != nil {
			return target{}, err
		}
		t.existing = info
		switch {
		case n == 0 && p.isSibling(i, info):
		case !p.knownToDiffer(i, t) && p.isSame(ctx, e, t):
			t.write = false
			return t, nil
		case ctx.Err() != nil:
			return target{}, ctx.Err()
		case n > 0:
		case p.Existing == Skip || p.Existing == Replace && len(p.Outdated) > 0 && p.Outdated[p.tree.Path(i)]:
			return target{skipped: true}, nil
		case p.Existing == Replace && !info.IsDir() && e.Kind != inputset.Directory:
			return t, nil
		}
	}
}

func (p *placer) knownToDiffer(i int, t target) bool {
	return p.Compared && p.tree.Entries[i].Kind == inputset.File && t.path == p.tree.Path(i)
}

// isSame reports whether the target already is what the entry describes.
func (p *placer) isSame(ctx context.Context, e *inputset.Entry, t target) bool {
	switch mode := t.existing.Mode(); {
	case e.Kind == inputset.Directory:
		return mode.IsDir()
	case e.Kind == inputset.Symlink:
		target, err := p.dir.Readlink(t.path)
		return err == nil && filepath.ToSlash(target) == e.Target
	case e.Kind == inputset.HardLink || !mode.IsRegular() || t.existing.Size() != e.Size || p.differs[t.path]:
		return false
	}
	if f, err := p.dir.Open(t.path); err == nil {
		defer f.Close()
		if p.checker.Verify(ctx, e, f) == nil {
			return true
		}
	}
	p.differs[t.path] = true
	return false
}

const longestName = 255

// numbered turns "a.tar.gz" into "a.1.tar.gz", for n = 1.
func numbered(e *inputset.Entry, n int) string {
	if n == 0 {
		return e.Name
	}
	stem, extension := e.Name, ""
	if ext := path.Ext(stem); e.Kind != inputset.Directory && len(ext) < min(len(stem), 16) {
		stem, extension = strings.TrimSuffix(stem, ext), ext
		if archive, ok := strings.CutSuffix(stem, ".tar"); ok && archive != "" {
			stem, extension = archive, ".tar"+extension
		}
	}
	suffix := "." + strconv.Itoa(n) + extension
	if len(stem)+len(suffix) > longestName {
		stem = strings.ToValidUTF8(stem[:longestName-len(suffix)], "")
	}
	return stem + suffix
}

// A sibling is a name in a directory, as the least exact file system would see it.
type sibling struct {
	parent int
	folded string
}

func fold(parent int, name string) sibling {
	return sibling{parent, strings.ToLower(norm.NFC.String(name))}
}

// alike lists the entries of a directory that a file system might confuse with name.
func (p *placer) alike(parent int, name string) []int {
	if p.siblings == nil {
		p.siblings = map[sibling][]int{}
		for i := range p.tree.Entries {
			key := fold(p.tree.Entries[i].Parent, p.tree.Entries[i].Name)
			p.siblings[key] = append(p.siblings[key], i)
		}
	}
	return p.siblings[fold(parent, name)]
}

// isSibling reports whether what has an entry's name is another entry of the
// same set, as "A" is for "a" on some file systems. The two must not merge.
func (p *placer) isSibling(i int, existing fs.FileInfo) bool {
	e := &p.tree.Entries[i]
	return slices.ContainsFunc(p.alike(e.Parent, e.Name), func(other int) bool {
		if other == i || !p.done.Test(uint(other)) {
			return false
		}
		info, err := p.dir.Lstat(path.Join(p.dirs[e.Parent].path, p.tree.Entries[other].Name))
		return err == nil && os.SameFile(info, existing)
	})
}
