package archive

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/par3cast/par3cast/internal/body"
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
	sets := &setsBeside{home: home, stem: stem, parent: c.Parent}
	selection := source.Selection{
		Base:      base,
		Paths:     names,
		Metadata:  c.Metadata,
		HardLinks: body.HasOptions(c.Dialect) && c.Parent == "",
		Exclude:   sets.exclude,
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
	holdsAll := func(dir string) bool {
		_, all := namesIn(dir, resolved)
		return all
	}
	if c.Base != "" {
		base := resolveDir(c.Base)
		for _, path := range resolved {
			if _, holds := namesIn(base, []string{path}); !holds {
				return "", fmt.Errorf("not all the paths lie in the base directory %q: %q does not", c.Base, path)
			}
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

// resolveAll resolves paths that must exist. For a link it adds what that leads to, and says so.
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

// resolve makes a path absolute, and follows the links on the way to its last element.
func resolve(path string) (string, error) {
	abs, err := absolute(path)
	if err != nil {
		return "", err
	}
	if last := filepath.Base(path); last == "." || last == ".." || last == string(filepath.Separator) {
		return filepath.EvalSymlinks(abs)
	}
	last := filepath.Base(abs)
	dir, err := filepath.EvalSymlinks(abs[:strings.LastIndex(abs, last)] + ".")
	return filepath.Join(dir, last), err
}

// absolute is [filepath.Abs] without its cleaning, since "link/.." need not be ".". On
// Windows it is.
func absolute(path string) (string, error) {
	if runtime.GOOS == "windows" {
		return filepath.Abs(path)
	}
	if filepath.IsAbs(path) {
		return path, nil
	}
	dir, err := os.Getwd()
	return dir + "/" + path, err
}

// resolveDir also follows the last element. For a directory that does not exist
// it returns "", which holds no path.
func resolveDir(dir string) string {
	resolved, _ := resolve(dir + "/.")
	return resolved
}
