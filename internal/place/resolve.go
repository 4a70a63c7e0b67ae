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
	"github.com/par3cast/par3cast/internal/safefs"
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
	t, err := p.look(e, e.Name)
	if err != nil || t.existing == nil {
		return t, err
	}
	if p.isSibling(i, t.existing) {
		return p.number(ctx, e)
	}
	if !p.knownToDiffer(i, t) && p.holds(ctx, t, e) {
		t.write = false
		return t, nil
	}
	switch {
	case ctx.Err() != nil:
		return target{}, ctx.Err()
	case p.Existing == Skip || p.Existing == Replace && p.isOutdated(i):
		return target{skipped: true}, nil
	case p.Existing == Replace && p.mayReplace(t, e):
		return t, nil
	}
	return p.number(ctx, e)
}

func (p *placer) mayReplace(t target, e *inputset.Entry) bool {
	if e.Kind != inputset.Directory {
		return !t.existing.IsDir() || p.ClearWay
	}
	behind, err := p.dir.Stat(t.path) // the entry's files may have been found there
	return p.ClearWay && (err != nil || !behind.IsDir())
}

// look returns the target for an entry under a name, with whatever is there.
func (p *placer) look(e *inputset.Entry, name string) (target, error) {
	t := target{path: path.Join(p.dirs[e.Parent].path, name), write: true}
	info, err := p.dir.Lstat(t.path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return target{}, err
	}
	t.existing = info
	return t, nil
}

// number finds a numbered name that is free, or a recent one that has the entry already.
func (p *placer) number(ctx context.Context, e *inputset.Entry) (target, error) {
	inSet := func(name string) bool { return p.alike(e.Parent, name) != nil }
	free, earlier, err := safefs.FindNumber(1, func(n int) (bool, error) {
		t, err := p.look(e, numbered(e, n))
		return t.existing != nil || inSet(numbered(e, n)), err
	})
	if err != nil {
		return target{}, err
	}
	for _, n := range earlier {
		t, err := p.look(e, numbered(e, n))
		if err != nil {
			return target{}, err
		}
		if t.existing != nil && !inSet(numbered(e, n)) && p.holds(ctx, t, e) {
			t.write = false
			return t, nil
		}
	}
	if err := ctx.Err(); err != nil {
		return target{}, err
	}
	return target{path: path.Join(p.dirs[e.Parent].path, numbered(e, free)), write: true}, nil
}

func (p *placer) isOutdated(i int) bool { return len(p.Outdated) > 0 && p.Outdated[p.tree.Path(i)] }

func (p *placer) knownToDiffer(i int, t target) bool {
	return p.Compared && p.tree.Entries[i].Kind == inputset.File && t.path == p.tree.Path(i)
}

// holds reports whether the target already is what the entry describes. A file
// is resolved before it is made and again when it is named, but hashed only once.
func (p *placer) holds(ctx context.Context, t target, e *inputset.Entry) bool {
	mode := t.existing.Mode()
	switch e.Kind {
	case inputset.Directory:
		return mode.IsDir()
	case inputset.Symlink:
		target, err := p.dir.Readlink(t.path)
		return err == nil && filepath.ToSlash(target) == e.Target
	case inputset.File:
		return mode.IsRegular() && t.existing.Size() == e.Size && p.compare(ctx, t.path, e) == nil
	default:
		return false
	}
}

// compare hashes a file, and remembers one that is not the entry's.
func (p *placer) compare(ctx context.Context, name string, e *inputset.Entry) error {
	if p.differs[name] {
		return inputset.ErrMismatch
	}
	f, err := p.dir.OpenDespiteMode(name)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := p.checker.Verify(ctx, e, f); err != nil {
		p.differs[name] = true
		return err
	}
	return nil
}

const (
	longestName      = 255 // in bytes, on most file systems
	longestExtension = 15  // with its dot; what is longer is taken for part of the name
)

// numbered turns "a.tar.gz" into "a.1.tar.gz", for n = 1.
func numbered(e *inputset.Entry, n int) string {
	extension := extensionOf(e)
	return WithSuffix(strings.TrimSuffix(e.Name, extension), "."+strconv.Itoa(n)+extension)
}

// WithSuffix adds a suffix to a name, and cuts the name if both would be too long.
func WithSuffix(stem, suffix string) string {
	if len(stem)+len(suffix) > longestName {
		stem = strings.ToValidUTF8(stem[:longestName-len(suffix)], "")
	}
	return stem + suffix
}

func extensionOf(e *inputset.Entry) string {
	extension := path.Ext(e.Name)
	if e.Kind == inputset.Directory || extension == e.Name || len(extension) > longestExtension {
		return ""
	}
	if stem, ok := strings.CutSuffix(e.Name, ".tar"+extension); ok && stem != "" {
		return ".tar" + extension
	}
	return extension
}

// A sibling is a name in a directory, as the least exact file system would see it.
type sibling struct {
	parent int
	folded string
}

func fold(parent int, name string) sibling {
	return sibling{parent: parent, folded: strings.ToLower(norm.NFC.String(name))}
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
