package archive

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/par3cast/par3cast/internal/body"
	"github.com/par3cast/par3cast/internal/source"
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
	resolved, warnings, err := resolveAll(paths)
	if err != nil {
		return nil, err
	}
	home = resolveDir(home)
	base, err := c.chooseBase(home, resolved, filepath.Base(paths[0]) == ".")
	if err != nil {
		return nil, err
	}
	if base != home {
		warnings = append(warnings, fmt.Sprintf("the names are relative to %q, so a repair needs that as its base", base))
	}

	names, _ := namesIn(base, resolved)
	selection := source.Selection{
		Base:      base,
		Paths:     names,
		Metadata:  c.Metadata,
		HardLinks: body.HasOptions(c.Dialect) && c.Parent == "",
		// A child leaves out all the sets beside it, for its ancestors are among them.
		Exclude: func(path string) bool {
			itsStem, isPar3 := volume.Stem(filepath.Base(path))
			return isPar3 && filepath.Dir(path) == home && (itsStem == stem || c.Parent != "")
		},
	}
	files, err := selection.Scan(ctx)
	if err != nil {
		return nil, err
	}
	if len(files.Entries()) == 0 {
		return nil, errors.New("there is nothing to protect")
	}
	for _, what := range files.Skipped {
		warnings = append(warnings, "not stored: "+what)
	}
	return &chosen{base: base, files: files, warnings: warnings}, nil
}

// chooseBase returns the directory that [Creator.Base] describes. The first path can be
// the base itself only if it was named for its contents, as "dir/." is.
func (c *Creator) chooseBase(home string, resolved []string, firstForContents bool) (string, error) {
	holdsAll := func(dir string) bool {
		_, all := namesIn(dir, resolved)
		return all
	}
	if c.Base != "" {
		base := resolveDir(c.Base)
		if !holdsAll(base) {
			return "", fmt.Errorf("not all the paths lie in the base directory %q", c.Base)
		}
		return base, nil
	}
	if holdsAll(home) {
		return home, nil
	}
	base := resolved[0]
	if !firstForContents {
		base = filepath.Dir(base)
	}
	for !holdsAll(base) {
		above := filepath.Dir(base)
		if above == base {
			return "", errors.New("the paths have no directory in common")
		}
		base = above
	}
	return base, nil
}

// namesIn returns the paths relative to dir and with slashes, if all lie in it.
func namesIn(dir string, paths []string) (names []string, all bool) {
	for _, path := range paths {
		name, err := filepath.Rel(dir, path)
		if err != nil || !filepath.IsLocal(name) {
			return nil, false
		}
		names = append(names, filepath.ToSlash(name))
	}
	return names, true
}

// resolveAll resolves paths that must exist, and warns of those that are links.
func resolveAll(paths []string) (resolved, warnings []string, err error) {
	for _, path := range paths {
		abs, err := resolve(path)
		if err != nil {
			return nil, nil, err
		}
		info, err := os.Lstat(abs)
		if err != nil {
			return nil, nil, err
		}
		if info.Mode()&os.ModeSymlink != 0 {
			warning := fmt.Sprintf("%q is a link, and is stored as one: what it leads to is not protected", path)
			warnings = append(warnings, warning)
		}
		resolved = append(resolved, abs)
	}
	return resolved, warnings, nil
}

// resolve makes a path absolute, and follows the links on the way to its last element.
func resolve(path string) (string, error) {
	abs, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if last := filepath.Base(path); last == "." || last == ".." {
		return filepath.EvalSymlinks(abs)
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(abs))
	return filepath.Join(dir, filepath.Base(abs)), err
}

// resolveDir also follows the last element. For a directory that does not exist
// it returns "", which holds no path.
func resolveDir(dir string) string {
	resolved, _ := resolve(dir + "/.")
	return resolved
}
