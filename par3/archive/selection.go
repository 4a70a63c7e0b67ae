package archive

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/glob"
	"github.com/par3cast/par3cast/internal/source"
	"github.com/par3cast/par3cast/internal/units"
	"github.com/par3cast/par3cast/internal/volume"
)

// chosen is the files of a new set.
type chosen struct {
	base     string // their names are relative to it
	files    *source.Files
	warnings []string
}

// chooseFiles lists the paths for the set called stem in the directory home.
func (c *Creator) chooseFiles(ctx context.Context, home, stem string, paths []string) (*chosen, error) {
	if len(paths) == 0 {
		return nil, errors.New("no files were named")
	}
	unwanted, err := c.unwanted()
	if err != nil {
		return nil, err
	}
	resolved, warnings, err := resolveAll(paths)
	if err != nil {
		return nil, err
	}
	home = source.ResolveDir(home)
	base, err := c.chooseBase(home, resolved, filepath.Base(paths[0]) == ".")
	if err != nil {
		return nil, err
	}
	if base != home {
		warnings = append(warnings, fmt.Sprintf("the names are relative to %q, so a repair needs that as its base", base))
	}

	names, _ := source.NamesIn(base, resolved)
	sets := &setsBeside{home: home, stem: stem, parent: c.Parent}
	selection := source.Selection{
		Base:      base,
		Paths:     names,
		Metadata:  c.Metadata,
		HardLinks: body.HasOptions(c.Dialect) && c.Parent == "",
		Unwanted:  unwanted,
		Exclude:   sets.exclude,
		Purpose:   "protect",
	}
	files, err := selection.Scan(ctx)
	if err != nil {
		return nil, err
	}
	if len(files.Entries()) == 0 {
		return nil, errors.New("there is nothing to protect")
	}
	for _, what := range slices.Concat(files.Skipped, sets.skipped()) {
		warnings = append(warnings, "not stored: "+what)
	}
	return &chosen{base: base, files: files, warnings: warnings}, nil
}

func (c *Creator) unwanted() (glob.Set, error) {
	return glob.Compile(strings.FieldsFunc(c.Exclude, func(r rune) bool { return r == '\n' || r == '\r' }))
}

// setsBeside leaves out a new set's own files. For a child it leaves out all the sets
// beside it, for its ancestors are among them.
type setsBeside struct {
	home, stem string
	parent     string
	others     []string // the files that were left out, apart from the parent's
}

// exclude returns why to leave out a file, or nil.
func (s *setsBeside) exclude(path string) error {
	stem, isPar3 := volume.Stem(filepath.Base(path))
	if !isPar3 || filepath.Dir(path) != s.home || stem != s.stem && s.parent == "" {
		return nil
	}
	if info, err := os.Lstat(path); err == nil && info.IsDir() {
		return nil
	}
	if stem == s.stem {
		return errors.New("it has a name of the new set; remove that set or choose another name")
	}
	if parentStem, _ := volume.Stem(filepath.Base(s.parent)); stem != parentStem {
		s.others = append(s.others, path)
	}
	return errors.New("a child leaves out the .par3 files beside it, since its ancestors are among them")
}

// skipped is like [source.Files.Skipped].
func (s *setsBeside) skipped() []string {
	if len(s.others) == 0 {
		return nil
	}
	count := units.Count(int64(len(s.others)), ".par3 file")
	return []string{fmt.Sprintf("%s beside the child, such as %q", count, s.others[0])}
}

// chooseBase returns the directory that [Creator.Base] describes. The first path can be
// the base itself only if it was named for its contents, as "dir/." is.
func (c *Creator) chooseBase(home string, resolved []string, firstForContents bool) (string, error) {
	if c.Base != "" {
		base := source.ResolveDir(c.Base)
		for _, path := range resolved {
			if _, holds := source.NamesIn(base, []string{path}); !holds {
				return "", fmt.Errorf("not all the paths lie in the base directory %q: %q does not", c.Base, path)
			}
		}
		return base, nil
	}
	if _, holdsAll := source.NamesIn(home, resolved); holdsAll {
		return home, nil
	}
	base := resolved[0]
	if !firstForContents {
		base = filepath.Dir(base)
	}
	return source.Nearest(base, resolved)
}

// resolveAll resolves paths that must exist. For a link it adds what that leads to, and says so.
func resolveAll(paths []string) (resolved, warnings []string, err error) {
	for _, path := range paths {
		abs, err := source.Resolve(path)
		if err != nil {
			return nil, nil, err
		}
		info, err := os.Lstat(abs)
		if err != nil {
			return nil, nil, err
		}
		resolved = append(resolved, abs)
		if info.Mode()&os.ModeSymlink == 0 {
			continue
		}
		target, err := filepath.EvalSymlinks(abs)
		if err != nil {
			return nil, nil, fmt.Errorf("cannot protect what the link %q leads to: %w", path, err)
		}
		resolved = append(resolved, target)
		warnings = append(warnings, fmt.Sprintf("%q is stored as a link, and what it leads to is protected as %q", path, target))
	}
	return resolved, warnings, nil
}
